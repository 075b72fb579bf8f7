"""Asks anybody's policy about batches of decisions, and plays episodes with it."""
