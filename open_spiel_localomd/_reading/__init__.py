"""Reads a policy on a walked game: its values, its beliefs and its report."""
