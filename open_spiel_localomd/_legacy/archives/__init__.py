"""Migrates checkpoints and networks' policies."""
