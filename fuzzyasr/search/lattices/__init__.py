"""Word lattices: their paths, rescoring and export."""
