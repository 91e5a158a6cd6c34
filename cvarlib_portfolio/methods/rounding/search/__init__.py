"""Find the multipliers of a rounded problem."""
