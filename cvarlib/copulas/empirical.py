"""The copula of joint observations, and a confidence band about it (docs/your-data.md).

`sample` has shape (observations, n), and `levels` holds increasing probabilities for each risk.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import rel_entr

from cvarlib.core.grid import Array


def empirical_copula(sample: Array, levels: Sequence[Array]) -> Array:
    """Return the sample's copula on the grid of levels, with ties spread evenly.

    >>> empirical_copula(np.array([[1, 5], [2, 5], [3, 6], [4, 7]]), [np.array([0.25, 1])] * 2)
    array([[0.125, 0.25 ],
           [0.25 , 1.   ]])
    """
    classes, shares = [], []
    for losses, level in zip(sample.T, levels, strict=True):
        _, rank, counts = np.unique(losses, return_inverse=True, return_counts=True)
        steps = np.r_[0, np.cumsum(counts)] / len(losses)
        # Between the two steps around each level, the copula is linear.
        above = np.clip(np.searchsorted(steps, level), 1, len(counts))
        cuts = np.unique(np.r_[0, above[level < 1] - 1, above, len(counts)])
        classes.append(np.searchsorted(cuts, rank, side="right") - 1)
        shares.append(np.clip((level[:, None] - steps[cuts[:-1]]) / np.diff(steps[cuts]), 0, 1))
    copula = count_cells(classes, [share.shape[1] for share in shares]) / len(sample)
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
        seen = [_reach(u, end, lambda q, p: _divergence(q, p) <= marginal_budget) for u in levels]
        share = np.clip(empirical_copula(sample, seen), 0, 1)
        return _reach(share, end, lambda p, q: _divergence(q, p) <= joint_budget)

    return edge(0.0), edge(1.0)


def _divergence(share: Array, probability: Array) -> Array:
    return rel_entr(share, probability) + rel_entr(1 - share, 1 - probability)


def _reach(start: Array, end: float, is_near: Callable[[Array, Array], np.ndarray]) -> Array:
    """Bisect for how far towards `end` a point stays near `start`, erring on the far side."""
    near, far = start, np.full_like(start, end)
    for _ in range(45):
        middle = (near + far) / 2
        inside = is_near(middle, start)
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    return far


def count_cells(classes: Sequence[np.ndarray], shape: Sequence[int]) -> Array:
    """Count the observations in each cell, given the class of each on every axis."""
    cells = np.ravel_multi_index(tuple(classes), shape)
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape).astype(float)
