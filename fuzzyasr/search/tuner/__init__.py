"""Tuning, as an objective, a space of parameters, and an optimiser that can be swapped."""
