"""Aggregation trees: as users write them, as the data suggest them, and their bounds."""
