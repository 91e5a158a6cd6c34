"""Bounds that use only what is assumed of each pair of risks."""
