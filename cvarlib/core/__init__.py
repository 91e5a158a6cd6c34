"""The problem, its results and their checker. Nothing here imports a solver."""
