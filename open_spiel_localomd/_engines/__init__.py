"""The two ways to play episodes, and the protocol that they share."""
