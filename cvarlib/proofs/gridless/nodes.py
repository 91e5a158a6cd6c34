"""Where a risk's nodes go. Any choice gives true bounds; a good one gives narrow ones."""

from collections.abc import Sequence

import numpy as np

from cvarlib.core.grid import Array, Indices
from cvarlib.core.risk import Risk

# The share of the tail that lies beyond the evenly spaced nodes, and beyond all nodes.
BEYOND_EVEN, BEYOND_ALL = 1e-2, 1e-5


def lay_nodes(risks: Sequence[Risk], alpha: float, t: float, count: int) -> tuple[Array, ...]:
    """Space about `count` nodes evenly for each risk, up to where it alone passes t."""
    levels = np.array([BEYOND_ALL * (1 - alpha), 1e-3 * alpha])
    levels = np.r_[levels, 1 - (1 - alpha) * np.array([BEYOND_EVEN, BEYOND_ALL])]
    marks = np.array([risk.quantile(levels) for risk in risks])
    for risk, mark in zip(risks, marks, strict=True):
        if mark[0] - risk.low[0] <= (mark[2] - mark[0]) / count:
            mark[0] = risk.low[0]
    caps = np.maximum(t - marks[:, 0].sum(), 0) + marks[:, 0]
    return tuple(
        risk.mean
        if risk.is_discrete and len(risk) <= count
        else _even(*np.minimum(mark, cap), count)
        for risk, mark, cap in zip(risks, marks, caps, strict=True)
    )


def _even(first: float, start: float, stop: float, last: float, count: int) -> Array:
    """A thin tail gets one long step, so that it does not stretch the others."""
    step = (stop - start) / count
    start, stop = first if start - first < step else start, last if last - stop < step else stop
    inner = np.linspace(start, stop, max(count - (first < start) - (stop < last), 2))
    return np.unique(np.r_[first, inner, last])


def cuts_at(risk: Risk, values: Array) -> Indices:
    """Return the first cell of each bin, for bins that start at these values."""
    cuts = np.unique(np.r_[0, np.searchsorted(risk.mean, values)])
    return cuts[cuts < len(risk)]
