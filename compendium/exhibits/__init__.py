"""What the notebooks call to study, tabulate and draw."""
