"""Solves a game too big to walk, by growing a small game within it."""
