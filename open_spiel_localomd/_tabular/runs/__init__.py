"""How a table's run is composed, and how it is stored and checked."""
