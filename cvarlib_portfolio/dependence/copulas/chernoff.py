"""Confidence limits for many probabilities at once, by the Chernoff-Hoeffding inequality."""

from collections.abc import Callable

import numpy as np

from cvarlib.core.grid import Array

# A table of limits holds every count up to this many observations, and beyond that this many.
TABLE_SIZE = 20_000


class Chernoff:
    """Limits from `size` observations, for so many marginal `quantiles` and joint `orthants`.

    Half of the chance of failure goes to the quantiles and half to the orthants, upper ones
    included, so one confidence covers the cdf and the survival function together. Below, `end`
    is 0 for a lower limit and 1 for an upper one.
    """

    def __init__(self, size: int, quantiles: int, orthants: float, confidence: float) -> None:
        self._size = size
        self._marginal = np.log(4 * quantiles / (1 - confidence)) / size
        self._joint = np.log(8 * orthants / (1 - confidence)) / size

    def seen_levels(self, levels: Array, end: float) -> Array:
        """Return the least, or greatest, share of the sample below each true quantile."""
        seen = _reach(levels, end, lambda q, p: _divergence(q, p) <= self._marginal)
        return (np.ceil if end else np.floor)(self._size * seen) / self._size

    def limit(self, shares: Array, end: float) -> Array:
        """Return the limit for the probability of each orthant that holds such a share."""
        counts, table = self._counts(shares, end), np.zeros(self._size + 1)
        distinct = np.flatnonzero(np.bincount(counts.ravel()))
        table[distinct] = self._limit_of_counts(distinct, end)
        return table[counts]

    def tabulated(self, end: float) -> Callable[[Array], Array]:
        """Return `limit` as a look-up, for many calls. A count is rounded outwards to the table."""
        counts = np.arange(self._size + 1)
        if self._size > TABLE_SIZE:  # crowded at both ends, as a limit's distance shrinks there
            angles = np.linspace(0, np.pi / 2, TABLE_SIZE)
            counts = np.unique(np.rint(self._size * np.sin(angles) ** 2))
        every = np.arange(self._size + 1)
        at = np.searchsorted(counts, every) if end else np.searchsorted(counts, every, "right") - 1
        table = self._limit_of_counts(counts, end)[at]
        return lambda shares: table[self._counts(shares, end)]

    def _counts(self, shares: Array, end: float) -> np.ndarray:
        """Round outwards to whole observations, which leaves few distinct counts to bisect."""
        counts = (np.ceil if end else np.floor)((self._size * shares).round(6))
        return counts.clip(0, self._size).astype(int)

    def _limit_of_counts(self, counts: np.ndarray, end: float) -> Array:
        return _reach(counts / self._size, end, lambda p, q: _divergence(q, p) <= self._joint)


def _divergence(share: Array, probability: Array) -> Array:
    from scipy.special import rel_entr  # slow to load, and most checks need no SciPy

    return rel_entr(share, probability) + rel_entr(1 - share, 1 - probability)


def _reach(start: Array, end: float, is_near: Callable[[Array, Array], np.ndarray]) -> Array:
    """Bisect for how far towards `end` a point stays near `start`, erring on the far side."""
    near, far = start, np.full_like(start, end)
    for _ in range(45):
        middle = (near + far) / 2
        inside = is_near(middle, start)
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    return far
