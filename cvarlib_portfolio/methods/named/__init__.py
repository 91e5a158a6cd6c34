"""The CVaR under a named copula."""
