"""Bounds from the marginals alone."""
