"""Correlation matrices: where the entries lie, what they are, and whether a law has them."""
