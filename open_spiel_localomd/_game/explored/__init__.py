"""The part of a huge game that has been seen, and searches that see more of it."""
