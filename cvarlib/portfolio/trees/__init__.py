"""Aggregation trees as users write them, as the data suggest them, and as they are reported."""
