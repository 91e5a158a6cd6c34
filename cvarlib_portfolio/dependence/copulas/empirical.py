"""The copula of joint observations, and a confidence band about it (docs/your-data.md).

`sample` has shape (observations, n), and `levels` holds increasing probabilities for each risk.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib_portfolio.dependence.copulas.protocol import Pair

# A band is stated on a grid of at most so many points, and so many levels for each risk.
BAND_POINTS = 1_000_000
BAND_LEVELS = 400


@dataclass(frozen=True, eq=False)
class Band:
    """Bounds at fixed `levels`: on the cdf, or on that of the mirrored risks."""

    levels: list[Array]
    floor: Array
    centre: Array
    ceiling: Array
    is_mirrored: bool

    def on_grid(self, levels: Sequence[Array], *, is_floor: bool) -> Array:
        """Return what the band implies at other levels, since a cdf never decreases."""
        if self.is_mirrored:
            levels = [1 - np.r_[0, level[:-1]] for level in levels]
        nearest = [
            np.searchsorted(own, level + 1e-14) - 1
            if is_floor
            else np.searchsorted(own, level - 1e-14)
            for own, level in zip(self.levels, levels, strict=True)
        ]
        values = (self.floor if is_floor else self.ceiling)[np.ix_(*nearest)]
        return values * grid.outer(np.multiply, [(at >= 0).astype(float) for at in nearest])


@dataclass(frozen=True, eq=False)
class Empirical:
    """The law of the observations themselves. Without `weights` they are equally likely."""

    sample: Array
    weights: Array | None = None
    _bands: dict[tuple, Band] = field(default_factory=dict, init=False)

    is_copula, is_positive = True, False

    def margin(self, pair: Pair, count: int) -> "Empirical":
        return self if count == 2 else Empirical(self.sample[:, pair], self.weights)

    def on_grid(self, levels: Sequence[Array]) -> Array:
        return empirical_copula(self.sample, levels, self.weights)

    def band(self, is_survival: bool, width: float, confidence: float | None) -> Band:
        if (key := (is_survival, width, confidence)) not in self._bands:
            self._bands[key] = self._band(*key)
        return self._bands[key]

    def _band(self, is_survival: bool, width: float, confidence: float | None) -> Band:
        count = min(int(BAND_POINTS ** (1 / self.sample.shape[1]) + 1e-9), BAND_LEVELS)
        # Fixed before the data are seen, and crowded towards large losses.
        fixed = 1 - np.linspace(1, 0, count + 1) ** 2.5
        sample = -self.sample if is_survival else self.sample
        levels = [1 - fixed[-2::-1] if is_survival else fixed[1:]] * sample.shape[1]
        if confidence is not None:
            floor, ceiling = confidence_band(sample, levels, confidence, count)
            return Band(levels, floor, empirical_copula(sample, levels), ceiling, is_survival)
        for risk, losses in enumerate(sample.T):
            steps = _steps(losses, self.weights)[1][1:]
            at = np.searchsorted(steps[:-1], levels[risk])
            levels[risk] = steps if len(steps) <= count else np.unique(np.r_[steps[at], 1])
        centre = empirical_copula(sample, levels, self.weights)
        return Band(levels, centre - width, centre, centre + width, is_survival)


def _steps(losses: Array, weights: Array | None) -> tuple[np.ndarray, Array]:
    """Return each observation's rank among the distinct losses, and the cdf's steps from 0."""
    rank = np.unique(losses, return_inverse=True)[1]
    return rank, np.r_[0, grid.levels(np.bincount(rank, weights).astype(float))]


def empirical_copula(sample: Array, levels: Sequence[Array], weights: Array | None = None) -> Array:
    """Return the sample's copula on the grid of levels, with ties spread evenly.

    >>> empirical_copula(np.array([[1, 5], [2, 5], [3, 6], [4, 7]]), [np.array([0.25, 1])] * 2)
    array([[0.125, 0.25 ],
           [0.25 , 1.   ]])
    """
    classes, shares = [], []
    for losses, level in zip(sample.T, levels, strict=True):
        rank, steps = _steps(losses, weights)
        # Between the two steps around each level, the copula is linear.
        above = np.clip(np.searchsorted(steps, level - 1e-14), 1, len(steps) - 1)
        is_inside = steps[above] > level + 1e-14
        cuts = np.unique(np.r_[0, above[is_inside] - 1, above, len(steps) - 1])
        classes.append(np.searchsorted(cuts, rank, side="right") - 1)
        widths = np.maximum(np.diff(steps[cuts]), 1e-300)
        shares.append(np.clip((level[:, None] - steps[cuts[:-1]]) / widths, 0, 1))
    counts = count_cells(classes, [share.shape[1] for share in shares], weights)
    copula = counts / counts.sum()
    for share in shares:
        copula = np.tensordot(copula, share, axes=(0, 1))
    return copula


def confidence_band(
    sample: Array, levels: Sequence[Array], confidence: float, bins: int
) -> tuple[Array, Array]:
    """Return bounds that hold the true copula at all levels at once, with this confidence.

    The levels are among `bins` fixed ones a risk. Half of the chance of failure goes to the
    marginals and half to the orthants, upper ones included, so one confidence covers a band on
    the cdf and a band on the survival function together.
    """
    size, risks = sample.shape
    marginal_budget = np.log(4 * risks * bins / (1 - confidence)) / size
    joint_budget = np.log(8 * float(bins) ** risks / (1 - confidence)) / size

    def edge(end: float) -> Array:
        whole = np.ceil if end else np.floor
        seen = [_reach(u, end, lambda q, p: _divergence(q, p) <= marginal_budget) for u in levels]
        # Whole observations widen the band by a hair, and leave few distinct counts to bisect.
        counts = size * empirical_copula(sample, [whole(size * u) / size for u in seen])
        distinct, place = np.unique(whole(counts.round(6)).clip(0, size), return_inverse=True)
        return _reach(distinct / size, end, lambda p, q: _divergence(q, p) <= joint_budget)[place]

    return edge(0.0), edge(1.0)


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


def count_cells(
    classes: Sequence[np.ndarray], shape: Sequence[int], weights: Array | None = None
) -> Array:
    """Count the observations in each cell, given the class of each on every axis."""
    cells = np.ravel_multi_index(tuple(classes), shape)
    return np.bincount(cells, weights, minlength=np.prod(shape)).reshape(shape).astype(float)
