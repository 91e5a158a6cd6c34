"""The problems on which the compendium works."""

from typing import Any, Literal

import numpy as np
from scipy import stats

import cvarlib
from cvarlib import Marginal, Problem

# Pareto shapes and means (USD) of Section 5.2. Its printed scales are rounded, so we derive them.
HURRICANE = {"New York": (5.0, 1.98e6), "Miami": (2.1, 10.07e6), "Houston": (2.7, 4.33e6)}


def hurricane_risks() -> dict[str, Any]:
    return {city: stats.lomax(a, scale=mean * (a - 1)) for city, (a, mean) in HURRICANE.items()}


def hurricane(m: int, rule: Literal["midpoint", "mean"] = "midpoint") -> Problem:
    """New York is independent of the rest; Miami and Houston may be as much as comonotone."""
    risks = [Marginal.from_distribution(risk, m, rule) for risk in hurricane_risks().values()]
    return Problem(risks, lower=cvarlib.independence, upper=cvarlib.groups([0], [1, 2]))


def random_instance(n: int, m: int, seed: int) -> Problem:
    """Uniform atoms as in Section 5.1, which names no cdf bounds. We take positive dependence."""
    atoms = np.random.default_rng([n, m, seed]).random((n, m))
    return Problem(map(Marginal, atoms), lower=cvarlib.independence, upper=cvarlib.comonotone)


def lognormal(n: int, m: int, dependence: str) -> Problem:
    """Risks with sigma from 0.5 to 1, under "positive", "clayton" or "band" dependence."""
    limits: tuple[Any, Any] = {
        "positive": (cvarlib.independence, cvarlib.comonotone),
        "clayton": (cvarlib.clayton(0.5), cvarlib.clayton(2.0)),
        "band": cvarlib.band(cvarlib.independence, 0.02),
    }[dependence]
    risks = [Marginal.from_distribution(stats.lognorm(s), m) for s in np.linspace(0.5, 1, n)]
    return Problem(risks, *limits)
