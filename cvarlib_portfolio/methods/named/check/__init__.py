"""Proved bounds on the CVaR under one named copula. docs/named-laws.md has the proofs."""

from cvarlib_portfolio.methods.named.check.direct import (
    atoms_above,
    cvar_under,
    on_bins,
    steps_of,
    tail_event,
)
from cvarlib_portfolio.methods.named.check.laws import (
    FactorLaw,
    HalfSpaceLaw,
    NamedLaw,
    OnlyLaw,
    UnderCopula,
)

__all__ = [
    "FactorLaw",
    "HalfSpaceLaw",
    "NamedLaw",
    "OnlyLaw",
    "UnderCopula",
    "atoms_above",
    "cvar_under",
    "on_bins",
    "steps_of",
    "tail_event",
]
