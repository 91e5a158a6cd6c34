"""The problem: its marginals, its grid and its constraints. Nothing here imports a solver."""
