"""A second pass, which scores the phones of the beam search's lattices again."""
