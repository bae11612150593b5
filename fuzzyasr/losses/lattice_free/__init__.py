"""Lattice-free MMI over chunks of speech, with the product or any other operator as g1."""
