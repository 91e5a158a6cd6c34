"""What the methods share: the problem, its bracket, and sums of risks."""
