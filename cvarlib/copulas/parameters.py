"""Check a copula's parameter, which may be given as Kendall's tau."""

from collections.abc import Callable
from numbers import Real

# Beyond this a copula is all but comonotone, and its quadrature too long.
MAX_TAU = 0.95


def parameter(
    family: str,
    name: str,
    value: object,
    tau: object,
    from_tau: Callable[[float], float],
    least_tau: float,
) -> float:
    if (value is None) == (tau is None):
        raise ValueError(f"{family} needs either {name} or tau")
    if tau is None:
        given, low, high = value, from_tau(least_tau), from_tau(MAX_TAU)
    else:
        name, given, low, high = "tau", tau, least_tau, MAX_TAU
    if isinstance(given, bool) or not (
        isinstance(given, Real) and low <= float(given) <= high + 1e-9
    ):
        raise ValueError(f"{family}'s {name} must be from {low:.4g} to {high:.4g}; got {given!r}")
    return float(given) if tau is None else float(from_tau(float(given)))
