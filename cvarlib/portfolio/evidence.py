"""What joint observations say about dependence. The reasoning is in docs/your-data.md.

`sample` has shape (observations, n), and `levels` holds increasing probabilities for each risk.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr
from scipy.stats import binom

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem

FALSE_ALARM = 0.05
MAX_PLACES = 5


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
    copula = _counts(classes, [share.shape[1] for share in shares]) / len(sample)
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


def _counts(classes: Sequence[np.ndarray], shape: Sequence[int]) -> Array:
    cells = np.ravel_multi_index(tuple(classes), shape)
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape).astype(float)


def coarsen(sample: Array, edges: Array) -> tuple[list[Marginal], Array]:
    """Round losses up to a few observed ones, so no tie is split. Return marginals and counts."""
    tops = [np.unique(np.quantile(x, edges[1:], method="inverted_cdf")) for x in sample.T]
    classes = [np.searchsorted(top, x) for top, x in zip(tops, sample.T, strict=True)]
    counts = _counts(classes, [len(top) for top in tops])
    weights = [grid.margin(counts, axis) / len(sample) for axis in range(len(tops))]
    return [Marginal(*risk) for risk in zip(tops, weights, strict=True)], counts


class Breach(NamedTuple):
    """An event, as a condition on each of some risks, whose frequency is out of bounds."""

    conditions: dict[int, str]
    seen: float
    limit: float


def contradictions(problem: Problem, counts: Array, names: Sequence[str]) -> list[str]:
    """Say where the counts from `coarsen` break a bound by more than sampling noise explains.

    Only the worst place is named for each set of risks, and only the smallest sets.
    """
    worst: list[Breach] = []
    breaches = _breaches(problem, counts)
    for breach in sorted(breaches, key=lambda b: (len(b.conditions), -abs(b.seen - b.limit))):
        if not any(named.conditions.keys() <= breach.conditions.keys() for named in worst):
            worst.append(breach)
    return [
        "The data contradict the assumption: "
        + " and ".join(f"{names[risk]} {condition}" for risk, condition in conditions.items())
        + f" in {seen:.2%} of the {counts.sum():,.0f} observations, where it needs "
        + f"{'at least' if seen < limit else 'at most'} {limit:.2%}."
        for conditions, seen, limit in worst[:MAX_PLACES]
    ]


def _breaches(problem: Problem, counts: Array) -> Iterator[Breach]:
    """Test every orthant's count against both its bounds, with Bonferroni's correction."""
    limits, size = problem.constraints, counts.sum()
    seen = limits.masses(counts)
    for family, observed in enumerate(seen):
        fewest, most = _possible_counts(counts, is_survival=family == 1)
        room = most - fewest
        for sign, limit in ((1, limits.floor[family]), (-1, limits.ceiling[family])):
            chance = np.clip((limit * size - fewest) / np.maximum(room, 1), 0, 1)
            if sign == 1:
                p_values = binom.cdf(observed - fewest, room, chance)
            else:
                p_values = binom.sf(observed - fewest - 1, room, chance)
            is_beyond = sign * (limit - observed / size) > 1e-9
            for point in np.argwhere(is_beyond & (p_values < FALSE_ALARM / (2 * seen.size))):
                conditions = _conditions(problem.marginals, point, is_survival=family == 1)
                yield Breach(conditions, observed[*point] / size, limit[*point])


def _possible_counts(counts: Array, *, is_survival: bool) -> tuple[Array, Array]:
    """Return the range that the marginals leave to each orthant's count.

    Frechet's lower bound is used for pairs only, where the excess over it is itself a count.
    """
    size = counts.sum()
    accumulate = grid.survival if is_survival else grid.cdf
    singles = [accumulate(grid.margin(counts, axis)) for axis in range(counts.ndim)]
    involved = grid.outer(np.add, [1.0 * (single < size) for single in singles])
    fewest = np.maximum(size - grid.outer(np.add, [size - single for single in singles]), 0)
    return np.where(involved <= 2, fewest, 0), grid.outer(np.minimum, singles)


def _conditions(
    marginals: Sequence[Marginal], point: np.ndarray, *, is_survival: bool
) -> dict[int, str]:
    places = enumerate(zip(marginals, point, strict=True))
    if is_survival:
        return {k: f"> {risk.values[at - 1]:.10g}" for k, (risk, at) in places if at > 0}
    return {k: f"<= {risk.values[at]:.10g}" for k, (risk, at) in places if at < len(risk) - 1}
