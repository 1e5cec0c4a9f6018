"""A shorter way from a Python function to machine code than numba's own, and a safer cache."""
