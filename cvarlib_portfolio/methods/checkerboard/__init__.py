"""Laws on a grid of bins, with the risks independent within each cell."""
