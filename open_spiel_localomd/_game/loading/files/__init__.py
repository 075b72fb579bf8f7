"""Readers of the game files that people have: Gambit's and ACPC's."""
