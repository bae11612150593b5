"""`scripts/gpu-check`. Its driver needs only the standard library, and each step is a process."""
