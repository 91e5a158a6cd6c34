"""Which pairs of risks to look at first, where there are too many to look at all."""

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.dependence.bounds import CdfBound
from cvarlib_portfolio.dependence.copulas.families import Elliptical, Groups
from cvarlib_portfolio.dependence.copulas.protocol import Copula, Pair

# Enough rows to tell which pairs agree least and most.
RANKED_ROWS = 5000


def pair_entries(copula: Copula, count: int) -> Array:
    """Return a number for each pair, in the order of `triu_indices`, that its copula rises with.

    It is the correlation for a matrix or for groups, and 0 for any other copula.
    """
    if isinstance(copula, Elliptical | Groups):
        return copula.correlations(count)[np.triu_indices(count, 1)]
    return np.zeros(count * (count - 1) // 2)


def suspect_pairs(sample: Array, bound: CdfBound) -> list[Pair]:
    """Return all pairs, first those whose ranks agree least for a floor, and most for a ceiling."""
    count, some = sample.shape[1], sample[:: len(sample) // RANKED_ROWS + 1]
    ordered = np.sort(some, axis=0).T
    # Twice the mid-ranks, centred. Whole numbers multiply exactly, so every machine agrees.
    ranks = np.array(
        [
            np.searchsorted(order, x) + np.searchsorted(order, x, "right") - len(some)
            for order, x in zip(ordered, some.T, strict=True)
        ],
        dtype=float,
    )
    rows, columns = np.triu_indices(count, 1)
    spearman = (ranks @ ranks.T)[rows, columns] * 3 / len(some) ** 3
    excess = spearman - pair_entries(bound.centre, count)
    ranked = np.argsort(excess if bound.is_floor else -excess, kind="stable")
    return list(zip(rows[ranked].tolist(), columns[ranked].tolist(), strict=True))
