"""Where a checkerboard's bins go.

Independence within a cell costs most where the total is near the threshold t. So each risk gets
more bins at the values that it takes on such outcomes, as independence would have them.
"""

from collections.abc import Sequence

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.methods.common.nodes import landmarks
from cvarlib_portfolio.risks.cells import Risk

POINTS = 512
# How near to t an outcome must be, as a share of the way there from the least total.
NEAR = 0.03


def bin_starts(
    risks: Sequence[Risk], alpha: float, t: float, top: float, count: int
) -> list[Array]:
    """Return where each risk's bins start: about `count`, up to where it alone passes `top`."""
    starts, *_, stops = landmarks(risks, alpha, top).T
    step = max((stops - starts).sum(), 1e-300) / (POINTS - len(risks))
    ranges = zip(risks, starts, stops, strict=True)
    densities = _near_the_kink(
        [_histogram(*each, step) for each in ranges], (t - starts.sum()) / step
    )
    worth = [np.sqrt(density) + np.sqrt(density).mean() / 10 for density in densities]
    # The grid keeps its size, and a risk that matters little leaves nodes to the others.
    is_kept = np.array([risk.is_discrete and len(risk) <= count for risk in risks])
    needs = np.array([each.sum() for each in worth])
    needs = np.maximum(needs, needs.max() * min(3 / count, 1))
    counts = np.round(
        count * needs / np.exp(np.log(needs[~is_kept]).mean() if not is_kept.all() else 0)
    )
    return [
        risk.mean if kept else _spaced(start, stop, each, int(np.clip(wanted, 2, 4 * count)))
        for risk, kept, start, stop, each, wanted in zip(
            risks, is_kept, starts, stops, worth, counts, strict=True
        )
    ]


def _histogram(risk: Risk, start: float, stop: float, step: float) -> Array:
    """Return a risk's mass at evenly spaced points. What lies beyond `stop` is left out."""
    size = int((stop - start) / step) + 1
    points = np.clip((risk.mean - start) / step, 0, size).astype(int)
    return np.bincount(points, risk.weights, size + 1)[:size].astype(float)


def _near_the_kink(histograms: list[Array], t: float) -> list[Array]:
    """Return each risk's law, given that the sum of their positions is about t."""
    round_off = np.exp(-np.abs(np.arange(-POINTS, POINTS + 1)) / (NEAR * max(t, 1)))
    densities = []
    for at, own in enumerate(histograms):
        rest = round_off
        for other in histograms[:at] + histograms[at + 1 :]:
            rest = np.convolve(rest, other)
        matching = np.interp(t + POINTS - np.arange(len(own)), np.arange(len(rest)), rest)
        smooth = np.convolve(own * matching + 1e-200, round_off**3)[POINTS : POINTS + len(own)]
        densities.append(smooth / smooth.sum())
    return densities


def _spaced(start: float, stop: float, worth: Array, count: int) -> Array:
    reached = np.r_[0, np.cumsum(worth)]
    shares = np.interp(np.linspace(0, reached[-1], count), reached, np.linspace(0, 1, len(reached)))
    return np.unique((1 - shares) * start + shares * stop)
