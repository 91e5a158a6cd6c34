"""A risk as a table of cells: fitted, observed or compound."""
