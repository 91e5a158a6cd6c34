"""Tabulate a SciPy distribution. A failed or implausible integral is an error, never a number."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.risks.cells import Risk

# The mass of each unbounded cell.
FAR = 1e-10
MAX_ATOMS = 2**20
# A slow cdf gets fewer cells, so that it takes about this long.
SECONDS = 4.0
NOTICEABLE = 0.03
LEAST_CELLS = 128
# By how much the table's mean may miss the distribution's own, as a share of its spread.
PLAUSIBLE = 1e-4

GAUSS = np.polynomial.legendre.leggauss(8)

Function = Callable[[Any], Any]


class Distribution(NamedTuple):
    """The same names for SciPy's frozen distributions and for its newer classes."""

    cdf: Function
    sf: Function
    ppf: Function
    isf: Function
    source: Any
    is_discrete: bool

    @classmethod
    def of(cls, given: Any) -> "Distribution":
        if hasattr(given, "ppf"):
            sf = getattr(given, "sf", lambda x: 1 - given.cdf(x))
            isf = getattr(given, "isf", lambda q: given.ppf(1 - q))
            return cls(getattr(given, "cdf", sf), sf, given.ppf, isf, given, hasattr(given, "pmf"))
        if not hasattr(given, "icdf"):
            raise ValueError(f"expected a frozen SciPy distribution; got {given!r}")
        is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__)
        return cls(given.cdf, given.ccdf, given.icdf, given.iccdf, given, is_discrete)

    def finite_mean(self) -> float:
        with quietly():
            mean = self.source.mean()
        if np.ndim(mean) or not np.isfinite(mean):
            raise ValueError(f"a CVaR needs one finite mean, and this distribution's is {mean}")
        return float(mean)


def is_distribution(given: Any) -> bool:
    return hasattr(given, "ppf") or hasattr(given, "icdf")


@contextmanager
def quietly() -> Iterator[None]:
    """SciPy warns freely in far tails. What it returns is checked instead."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


def tabulate(law: Distribution, cells: int) -> Risk:
    """Return the atoms of a discrete law, or about so many cells of a continuous one."""
    mean = law.finite_mean()
    with quietly():
        risk = _atoms(law, mean) if law.is_discrete else _cells(law, cells)
    spread = float(risk.weights @ np.abs(risk.mean - risk.quantile(0.5)))
    missed = abs(risk.expectation - mean)
    if not missed + risk.error <= PLAUSIBLE * spread + 1e-12 * abs(mean):
        raise ValueError(
            f"this distribution cannot be integrated reliably: its cdf gives the mean "
            f"{risk.expectation:.8g}, to within {risk.error:.2g}, but it states {mean:.8g}"
        )
    if risk.is_discrete:
        return risk
    return Risk(risk.low, risk.mean, risk.high, risk.weights, max(risk.error, missed))


def _atoms(law: Distribution, mean: float) -> Risk:
    source, shift = law.source, 0.0
    family = getattr(source, "dist", source)
    if hasattr(family, "xk"):
        values = family.xk + (source.support()[0] - family.xk[0])
        return Risk.discrete(values[family.pk > 0].astype(float), family.pk[family.pk > 0])
    if family is not source:
        # With its location added, a point of the support may round to one that has no mass.
        shapes = {key: value for key, value in source.kwds.items() if key != "loc"}
        shift = float([*source.args[family.numargs :], source.kwds.get("loc", 0)][0])
        source = family(*source.args[: family.numargs], **shapes)
    law, (first, last) = Distribution.of(source), source.support()
    first, reach = first if last - first < 1000 else max(first, law.ppf(1e-15)), 1024
    while first + reach < last and reach < MAX_ATOMS and law.sf(first + reach) > 1e-15:
        reach *= 4
    points = np.arange(first, min(first + reach, last) + 1, dtype=float)
    weights = source.pmf(points)
    values, weights = points[weights > 1e-300] + shift, weights[weights > 1e-300]
    if (beyond := float(law.sf(points[-1]))) <= 1e-15:
        return Risk.discrete(values, weights / weights.sum())
    if beyond > 1e-6:
        raise ValueError(f"a discrete law must keep within {MAX_ATOMS:,} points of its start")
    # Only the mean can say how heavy the rest is.
    rest = max((mean - values @ weights) / beyond, values[-1])
    ends = (np.r_[values, end] for end in (values[-1], rest, np.inf))
    return Risk(*ends, np.r_[weights, beyond])  # type: ignore[call-arg]


def _cells(law: Distribution, count: int) -> Risk:
    quartiles = np.asarray(law.ppf(np.array([0.25, 0.5, 0.75])), dtype=float)
    centre, spread = quartiles[1], quartiles[2] - quartiles[0]
    if not 0 < spread < np.inf:
        raise ValueError(f"this distribution's quartiles are {quartiles.tolist()}")

    def tail(x: Array) -> Array:
        """P(X <= x) below the median and -P(X > x) above it, so that both tails keep digits."""
        values = np.empty(x.shape)
        for side, function, sign in ((x <= centre, law.cdf, 1), (x > centre, law.sf, -1)):
            if side.any():
                values[side] = sign * function(x[side])
        return values

    support = law.source.support()
    sides = [_walk(tail, centre, sign * spread, support[sign > 0]) for sign in (-1, 1)]
    edges = np.unique(np.r_[sides[0], centre, sides[1]])
    tails = tail(edges)
    for share in (256, 16, 1):
        edges = _split(edges, _levels(edges, tails, centre), count // share, centre, spread)
        began = time.thread_time()
        tails = tail(edges)
        if (seconds := time.thread_time() - began) > NOTICEABLE:
            count = min(count, max(int(SECONDS * len(edges) / (5 * seconds)), LEAST_CELLS))
    weights, means, error = _integrate(tail, edges, tails, centre)
    (below, first), (above, last) = (
        _end_cell(law, edges[at], abs(tails[at]), sign * spread, support[at])
        for at, sign in ((0, -1), (-1, 1))
    )
    weights, means = np.r_[below, weights, above], np.r_[first, means, last]
    if not (np.isfinite(means).all() and abs(weights.sum() - 1) < 1e-7):
        raise ValueError("this distribution cannot be integrated reliably: its cdf is not one")
    ends, kept = np.r_[support[0], edges, support[1]], weights > 0
    return Risk(ends[:-1][kept], means[kept], ends[1:][kept], weights[kept] / weights.sum(), error)


def _walk(tail: Function, centre: float, step: float, end: float) -> Array:
    """Return points from the centre out to the end of the support, or to the far tail.

    Quantile functions can be wild out there, so only the cdf is asked.
    """
    points, least = centre + step * 2 ** np.arange(-3, 600, 0.5), 0.5
    points = points[(points - end) * step < 0]
    for start in range(0, len(points), 16):
        for at, mass in enumerate(np.abs(tail(points[start : start + 16])), start):
            # A cdf that stops falling has run out of digits.
            if not 0 <= mass <= least + 1e-14:
                return points[:at]
            if (least := mass) < FAR:
                return points[: at + 1]
    return np.r_[points, end] if np.isfinite(end) else points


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
) -> tuple[float, float]:
    """Return the mass and the mean beyond the last edge, from the density on a log scale."""
    if edge == end or mass <= 0:
        return mass, edge
    unit, moment = 1e-6 * (abs(edge) + abs(step)), 0.0
    for start in range(0, 500, 10):
        distances = unit * np.exp(start + np.arange(10)[:, None] + (GAUSS[0] + 1) / 2)
        density = np.nan_to_num(law.source.pdf(edge + np.sign(step) * distances), posinf=0)
        parts = distances * (distances * density) @ GAUSS[1] / 2
        if parts[-1] <= 1e-12 * (moment := moment + parts.sum()):
            break
    return mass, edge + np.sign(step) * min(moment / mass, abs(end - edge))
