"""The long stages. They solve and time, and write to data/runs/ for the notebooks to read."""
