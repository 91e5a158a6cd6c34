"""Where a risk's nodes go. Any choice gives true bounds; a good one gives narrow ones."""

from collections.abc import Sequence

import numpy as np

from cvarlib.core.grid import Array, Indices
from cvarlib_portfolio.risks.cells import Risk

# The share of the tail that lies beyond the evenly spaced nodes, and beyond all nodes.
BEYOND_EVEN, BEYOND_ALL = 1e-2, 1e-5


def lay_nodes(risks: Sequence[Risk], alpha: float, t: float, count: int) -> tuple[Array, ...]:
    """Space about `count` nodes for each risk evenly, up to where it alone passes t.

    All risks take the same step, for a worst case gathers wherever the steps are longest.
    """
    marks = landmarks(risks, alpha, t)
    is_kept = np.array([risk.is_discrete and len(risk) <= count for risk in risks])
    lengths = (marks[:, 2] - marks[:, 1])[~is_kept]
    steps = np.geomspace(1e-4, 1, 400) * max(lengths.max(initial=0), 1e-290)
    sizes = np.log(np.maximum(np.round(lengths / steps[:, None]), 1) + 1).sum(axis=1)
    step = steps[np.argmax(sizes <= len(lengths) * np.log(max(count, 2) + 0.01))]
    pairs = zip(risks, is_kept, marks, strict=True)
    return tuple(risk.mean if kept else _even(mark, step) for risk, kept, mark in pairs)


def landmarks(risks: Sequence[Risk], alpha: float, t: float) -> Array:
    """Return, for each risk: its first node, the ends of its bulk, and its last node."""
    tails = (1 - alpha) * np.array([BEYOND_EVEN, BEYOND_ALL])
    marks = np.array([risk.quantile([tails[1], 1e-3 * alpha, *(1 - tails)]) for risk in risks])
    for risk, mark in zip(risks, marks, strict=True):
        if mark[1] - risk.low[0] <= (mark[2] - mark[1]) / 20:
            mark[:2] = risk.low[0]
    return np.minimum(marks, (max(t - marks[:, 0].sum(), 0) + marks[:, 0])[:, None])


def _even(marks: Array, step: float) -> Array:
    """A thin tail gets one long step, so that it does not stretch the others."""
    first, start, stop, last = marks
    steps = round((stop - start) / step)
    inner = (
        start + step * np.arange(steps + 1)
        if steps > 2
        else np.linspace(start, stop, max(steps, 1) + 1)
    )
    if last - inner[-1] < step / 2:
        inner[-1] = max(inner[-1], last)
    return np.unique(np.r_[first, inner, max(last, inner[-1])])


def cuts_at(risk: Risk, values: Array) -> Indices:
    """Return the first cell of each bin, for bins that start at these values."""
    cuts = np.unique(np.r_[0, np.searchsorted(risk.mean, values)])
    return cuts[cuts < len(risk)]
