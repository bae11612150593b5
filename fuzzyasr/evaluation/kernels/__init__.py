"""Checks the Triton kernels against Numba, on synthetic problems."""
