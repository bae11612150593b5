"""Places an alignment's boundaries between frames, each with its spread."""
