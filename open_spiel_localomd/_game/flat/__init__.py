"""A game as flat arrays: its information sets, its tree and exact values on it."""
