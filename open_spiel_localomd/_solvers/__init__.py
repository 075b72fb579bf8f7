"""The solver classes: each picks a rule and hands it to an engine."""
