"""The compiled code. Numba is imported here and nowhere else, on first use."""
