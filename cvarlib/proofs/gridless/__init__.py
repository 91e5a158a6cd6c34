"""Proofs and laws for the risks as given. docs/true-bounds.md derives each check.

A proof has `proves`, which returns a number that no feasible law's CVaR can pass. A law has
`attains`, which returns one that its own CVaR is sure to reach. Neither trusts its fields.
"""
