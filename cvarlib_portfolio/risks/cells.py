"""A risk as the gridless proofs know it: thousands of narrow cells, each with its mass and mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cvarlib.core import grid
from cvarlib.core.grid import Array, Indices
from cvarlib.core.marginal import quantile_bins, run_means


@dataclass(frozen=True, eq=False)
class Risk:
    """With probability `weights[i]` the loss lies from `low[i]` to `high[i]`, with mean `mean[i]`.

    What is proved holds for every law that fits these cells, which are in increasing order. The
    first and last may be unbounded. A discrete risk has cells of no width. `error` is the most by
    which the products `weights * mean` are off, all told.
    """

    low: Array
    mean: Array
    high: Array
    weights: Array
    error: float = 0.0

    @classmethod
    def discrete(cls, values: Array, weights: Array) -> Self:
        return cls(values, values, values, weights)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def is_discrete(self) -> bool:
        return bool((self.low == self.high).all())

    @property
    def is_exact(self) -> bool:
        """Whether the cells are the risk's own atoms, so that it has no levels but theirs."""
        return self.is_discrete

    def charge(self, alpha: float) -> float:
        """Return the most that the table's own error can move the CVaR of any total."""
        return self.error / (1 - alpha)

    @cached_property
    def expectation(self) -> float:
        return float(self.weights @ self.mean)

    @property
    def levels(self) -> Array:
        """The probability below each cell, and then 1."""
        return np.r_[0, grid.levels(self.weights)]

    def mirrored(self) -> "Risk":
        """Return -X."""
        if self.low is self.high:
            return Risk.discrete(-self.mean[::-1], self.weights[::-1])
        return Risk(
            -self.high[::-1], -self.mean[::-1], -self.low[::-1], self.weights[::-1], self.error
        )

    def bounded(self) -> tuple["Risk", float]:
        """Move each unbounded cell to its finite end. Also return the mean cut off at the top."""
        if np.isfinite([self.low[0], self.high[-1]]).all():
            return self, 0.0
        low = np.where(np.isinf(self.low), self.high, self.low)
        high = np.where(np.isinf(self.high), self.low, self.high)
        mean = np.clip(self.mean, low, high)
        excess = float(self.weights[-1] * (self.mean[-1] - mean[-1]))
        return Risk(low, mean, high, self.weights, self.error), excess

    def quantile(self, level: ArrayLike) -> Array:
        """Return the mean of the cell at each level."""
        return self.mean[np.searchsorted(self.levels[1:-1], level)]

    def top(self, mass: ArrayLike) -> tuple[Array, Array]:
        """Bracket the integral of the quantile function from 1 - mass to 1."""
        return Top(self)(mass)

    def bottom(self, mass: ArrayLike) -> Array:
        """Return a number below the integral of the quantile function from 0 to `mass`."""
        return -self.mirrored().top(mass)[1]

    def cvar(self, alpha: float) -> tuple[float, float]:
        least, most = self.top(1 - alpha)
        return float(least) / (1 - alpha), float(most) / (1 - alpha)

    def premium(self, level: float) -> tuple[float, float]:
        """Bracket E (X - level)+."""
        least = float(self.weights @ np.maximum(self.mean - level, 0))
        across = (self.low < level) & (level < self.high)
        mean, low, high = self.mean[across], self.low[across], self.high[across]
        unseen = np.where(mean <= level, np.minimum(high - level, mean - low), level - low)
        return least, least + float(self.weights[across] @ np.minimum(unseen, high - mean))

    def bins(self, cuts: Indices) -> tuple[Array, Array]:
        """Return the mean and the weight of each run of cells that starts at one of `cuts`."""
        return run_means(self.mean, self.weights, cuts)

    def equal_bins(self, size: int) -> tuple[Array, Array, Array]:
        """Return the low end, the mean and the high end of each of `size` equally likely bins."""
        means, first, last = quantile_bins(self.mean, self.weights, np.arange(size + 1) / size)
        return self.low[first], means, self.high[last]


class Top:
    """`Risk.top`, with its sums made once for many calls."""

    def __init__(self, risk: Risk) -> None:
        self._risk, weights = risk, risk.weights[::-1]
        self._above = np.r_[0, grid.levels(weights)]
        self._sums = np.r_[0, grid.accurate_cumsum(weights * risk.mean[::-1])]

    def __call__(self, mass: ArrayLike) -> tuple[Array, Array]:
        risk, whole = self._risk, np.searchsorted(self._above[1:-1], mass)
        cell = len(risk) - 1 - whole
        weight, mean = risk.weights[cell], risk.mean[cell]
        part = np.clip(mass - self._above[whole], 0, weight)
        least = self._sums[whole] + part * mean
        if risk.is_discrete:
            return least, least
        # The top of a cell is at most its high end, and the rest at least its low end.
        with np.errstate(invalid="ignore"):
            gain = np.minimum(
                part * (risk.high[cell] - mean), (weight - part) * (mean - risk.low[cell])
            )
        return least, least + np.where(np.isnan(gain), 0, gain)
