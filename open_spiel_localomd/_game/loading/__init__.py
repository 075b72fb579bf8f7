"""The games that users name, and a game's identity in our files."""
