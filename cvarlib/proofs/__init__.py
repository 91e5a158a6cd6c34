"""A grid's certificate, its check, and the result that carries it. Nothing imports a solver."""
