"""Bounds for the risks as they were given, and not for a grid that stands in for them."""
