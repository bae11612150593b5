"""The beam decoder, segment costs, and sums over paths."""
