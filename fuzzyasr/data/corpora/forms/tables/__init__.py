"""How the rows of a manifest are read."""
