"""Find a tail allocation and a rearrangement."""
