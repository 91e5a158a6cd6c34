"""Every copula and band. A copula maps points, shape (points, n), to shape (points,)."""
