"""An interior-point method that holds only the rows it needs."""
