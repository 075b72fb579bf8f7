"""Finds out what kind of game it is, by asking it and by playing it a little."""
