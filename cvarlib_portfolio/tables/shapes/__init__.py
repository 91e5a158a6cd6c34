"""What the cells mean: which columns are risks, which rows are losses, and how likely."""
