"""Aligned speech as chunks of equal length, for lattice-free training."""
