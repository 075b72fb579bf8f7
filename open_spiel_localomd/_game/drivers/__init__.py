"""Drivers: what calls the game on behalf of compiled code."""
