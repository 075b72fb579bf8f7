"""Games as arrays: checks, information sets, the flat tree and its measures."""
