"""Tabulate a SciPy distribution. A failed or implausible integral is an error, never a number."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from cvarlib.core.distribution import (
    Distribution,
    Function,
    check_integral,
    list_atoms,
    quietly,
    tail_excess,
    walk_out,
)
from cvarlib.core.grid import Array
from cvarlib_portfolio.risks.cells import Risk

# A slow cdf gets fewer cells, so that it takes about this long.
SECONDS = 4.0
NOTICEABLE = 0.03
LEAST_CELLS = 128


def is_distribution(given: Any) -> bool:
    return hasattr(given, "ppf") or hasattr(given, "icdf")


def tabulate(law: Distribution, cells: int) -> Risk:
    """Return the atoms of a discrete law, or about so many cells of a continuous one."""
    mean = law.finite_mean()
    with quietly():
        risk = _atoms(law) if law.is_discrete else _cells(law, cells)
    spread = float(risk.weights @ np.abs(risk.mean - risk.quantile(0.5)))
    check_integral(risk.expectation, mean, risk.error, spread)
    if risk.is_discrete:
        return risk
    return replace(risk, error=risk.error + abs(risk.expectation - mean))


def _atoms(law: Distribution) -> Risk:
    values, weights, beyond = list_atoms(law)
    if not beyond:
        return Risk.discrete(values, weights)
    return Risk(np.r_[values[:-1], values[-2]], values, np.r_[values[:-1], np.inf], weights)


def _cells(law: Distribution, count: int) -> Risk:
    centre, spread = law.median_and_spread()

    def tail(x: Array) -> Array:
        """P(X <= x) below the median and -P(X > x) above it, so that both tails keep digits."""
        values = np.empty(x.shape)
        for side, function, sign in ((x <= centre, law.cdf, 1), (x > centre, law.sf, -1)):
            if side.any():
                values[side] = sign * function(x[side])
        return values

    support = law.source.support()
    sides = [walk_out(tail, centre, sign * spread, support[sign > 0]) for sign in (-1, 1)]
    edges = np.unique(np.r_[sides[0], centre, sides[1]])
    tails = tail(edges)
    for share in (256, 16, 1):
        edges = _split(edges, _levels(edges, tails, centre), count // share, centre, spread)
        began = time.thread_time()
        tails = tail(edges)
        if (seconds := time.thread_time() - began) > NOTICEABLE:
            count = min(count, max(int(SECONDS * len(edges) / (5 * seconds)), LEAST_CELLS))
    weights, means, error = _integrate(tail, edges, tails, centre)
    (below, first, lost_below), (above, last, lost_above) = (
        _end_cell(law, edges[at], abs(tails[at]), sign * spread, support[at])
        for at, sign in ((0, -1), (-1, 1))
    )
    error += 2 * min(lost_below, lost_above)
    weights, means = np.r_[below, weights, above], np.r_[first, means, last]
    if not (np.isfinite(means).all() and abs(weights.sum() - 1) < 1e-7):
        raise ValueError("this distribution cannot be integrated reliably: its cdf is not one")
    ends, kept = np.r_[support[0], edges, support[1]], weights > 0
    return Risk(ends[:-1][kept], means[kept], ends[1:][kept], weights[kept] / weights.sum(), error)


def _levels(edges: Array, tails: Array, centre: float) -> Array:
    return np.maximum.accumulate(np.clip(tails + (edges > centre), 0, 1))


def _split(edges: Array, levels: Array, count: int, centre: float, spread: float) -> Array:
    """Cut the cells evenly into about `count`, more finely where the mass or the tail is."""
    widths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
    nearest_end = np.minimum(levels[1:], 1 - levels[:-1]) + 1e-5
    worth = np.sqrt(
        np.diff(levels) / np.sqrt(nearest_end) * widths / (abs(middles - centre) + spread)
    )
    parts = np.maximum(np.round(count * worth / worth.sum()), 1).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    starts = np.repeat(edges[:-1], parts) + within * np.repeat(widths / parts, parts)
    return np.unique(np.r_[starts, edges[-1]])


def _integrate(
    tail: Function, edges: Array, tails: Array, centre: float
) -> tuple[Array, Array, float]:
    """Return each cell's mass and mean by Simpson's rule, and what halving its step changed."""
    widths = np.diff(edges)
    inner = tail(edges[:-1] + widths * np.array([[0.25], [0.5], [0.75]]))
    start = tails[:-1] - (edges[:-1] == centre)
    weights = np.maximum(tails[1:] - start, 0)
    remaining = tails[1:] - inner
    coarse = (weights + 4 * remaining[1]) / 6
    fine = np.clip((weights + [4, 2, 4] @ remaining) / 12, 0, weights)
    means = edges[:-1] + widths * fine / np.maximum(weights, 1e-300)
    return weights, np.minimum(means, edges[1:]), float(widths @ np.abs(fine - coarse))


def _end_cell(
    law: Distribution, edge: float, mass: float, step: float, end: float
) -> tuple[float, float, float]:
    """Return the mass and the mean beyond the last edge, and what is extrapolated of them."""
    if edge == end or mass <= 0:
        return mass, edge, 0.0
    excess, lost = tail_excess(law, edge, step)
    return mass, edge + np.sign(step) * min(excess / mass, abs(end - edge)), lost
