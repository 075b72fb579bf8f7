"""Loads a game from a string or a file, and recognises it again later."""
