"""An aggregation tree as practice simulates it: reorder each join's two samples to fit a copula."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def simulate_tree(
    risks: dict[str, Any], tree: Any, theta: float, size: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Return a sample of the total, with a Gumbel copula at every join."""
    if isinstance(tree, str):
        return risks[tree].rvs(size, random_state=rng)
    total, *others = (simulate_tree(risks, part, theta, size, rng) for part in tree["join"])
    for other in others:
        if theta > 1:
            first, second = _gumbel_ranks(theta, size, rng)
            total, other = np.sort(total)[first], np.sort(other)[second]
        total = total + other
    return total


def _gumbel_ranks(theta: float, size: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Two risks that share a positive stable frailty, drawn by Kanter's formula."""
    index, angle = 1 / theta, rng.uniform(0, np.pi, size)
    frailty = np.sin(index * angle) / np.sin(angle) ** theta
    frailty *= (np.sin((1 - index) * angle) / rng.exponential(size=size)) ** (theta - 1)
    return (frailty / rng.exponential(size=(2, size))).argsort().argsort()
