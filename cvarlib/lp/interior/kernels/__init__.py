"""The engine's inner loops, compiled by Numba. They know only arrays."""
