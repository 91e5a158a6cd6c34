"""Bounds from an LP on risks that are rounded to a grid of nodes."""
