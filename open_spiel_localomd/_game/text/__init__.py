"""Games from text: their strings, and Gambit's and ACPC's files."""
