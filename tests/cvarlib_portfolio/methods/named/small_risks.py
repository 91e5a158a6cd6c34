"""Small risks whose total can be enumerated."""

import numpy as np

import cvarlib
from cvarlib.core import grid
from cvarlib_portfolio.risks.cells import Risk
from cvarlib_portfolio.risks.fitted import Distribution, tabulate


def discrete(values, weights=None):
    weights = np.ones(len(values)) if weights is None else np.array(weights, float)
    return Risk.discrete(np.array(values, float), weights / weights.sum())


def random_risks(rng, count):
    """With gains, unequal weights, and totals that tie."""
    atoms = [np.unique(rng.integers(-5, 9, rng.integers(1, 7))) for _ in range(count)]
    return tuple(discrete(x * rng.choice([1, 0.37]), rng.uniform(0.02, 1, len(x))) for x in atoms)


def enumerated(copula, risks, alpha):
    pmf = grid.difference(copula.on_grid([risk.levels[1:] for risk in risks])).clip(0)
    return cvarlib.cvar(grid.outer(np.add, [risk.mean for risk in risks]), alpha, pmf / pmf.sum())


def tables(laws, cells=2000):
    return tuple(tabulate(Distribution.of(law), cells) for law in laws)


def ends(law, risks, alpha):
    return [law.cvar(risks, alpha, is_above=is_above).value for is_above in (False, True)]
