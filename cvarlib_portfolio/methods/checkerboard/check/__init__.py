"""Check that a checkerboard law meets the assumption, and bound its CVaR."""
