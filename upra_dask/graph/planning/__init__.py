"""How to cut up the data so that the work fits in memory. Nothing here reads a value."""
