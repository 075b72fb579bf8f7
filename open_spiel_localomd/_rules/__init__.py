"""Learning rules, composed from small compiled parts."""
