"""Add up subtotals two at a time, keeping each on a few hundred atoms.

Fewer atoms must make a subtotal smaller, or else larger, in an order that the next join keeps.
Under a positive copula the convex order does. Under any other, only the usual stochastic order.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from cvarlib.copulas import order
from cvarlib.copulas.order import Known
from cvarlib.core import grid
from cvarlib.core.grid import EPSILON, Array
from cvarlib.core.limits import check_time
from cvarlib.core.measures import sorted_tail
from cvarlib.core.risk import Risk
from cvarlib.proofs.gridless.setting import Attained

# Bin means and mean-preserving spreads; or everything rounded down, or up.
Mode = Literal["small", "large", "down", "up"]
Step = tuple[int, int, Known]

MAX_ATOMS = 2048
# A join's cells go first into this many narrow bins for each atom.
NARROW = 16


class Atoms(NamedTuple):
    """A discrete law. The true one's stop-loss premiums may pass its own by `slack`."""

    values: Array
    weights: Array
    slack: float = 0.0

    def cvar(self, alpha: float, *, is_above: bool) -> Attained:
        t, value = sorted_tail(self.values, self.weights, alpha)
        reach = self.values[-1] - self.values[0]
        slack = self.slack / (1 - alpha) + (2e-12 + EPSILON * len(self.values)) * reach
        return Attained(value + slack if is_above else value - slack, t)


def atoms_of(values: Array, weights: Array, slack: float = 0.0) -> Atoms:
    """Sort a law, and charge for the negative masses that rounding has left."""
    by_value = np.argsort(values, axis=None)
    values, weights = values.ravel()[by_value], weights.ravel()[by_value]
    slack -= 2 * weights[weights < 0].sum() * np.abs(values).max()
    return Atoms(values[weights > 0], weights[weights > 0], float(slack))


def subtotals(
    risks: Sequence[Risk], steps: Sequence[Step], alpha: float, size: int, mode: Mode
) -> list[Atoms]:
    """Return the law of each node of a tree: first the risks, and then each step's sum."""
    nodes = [_leaf(risk, alpha, size, mode) for risk in risks]
    for number, (left, right, copula) in enumerate(steps, 1):
        check_time()
        cells = _add(nodes[left], nodes[right], copula, size)
        # Nothing is joined to the last sum, so it keeps all its cells.
        nodes.append(_thin(cells, alpha, size if number < len(steps) else len(cells), mode))
    return nodes


def masses(copula: Known, first: Array, second: Array) -> Array:
    """Return the joint law that a copula gives two lists of weights."""
    if copula == order.independent(2):
        return np.multiply.outer(first, second)
    return grid.difference(copula.on_grid([grid.levels(first), grid.levels(second)]))


def _leaf(risk: Risk, alpha: float, size: int, mode: Mode) -> Atoms:
    slack = 0.0
    if mode in ("large", "up"):
        risk, slack = risk.bounded()
    elif mode == "down":
        mirrored, slack = risk.mirrored().bounded()
        risk = mirrored.mirrored()
    return _thin(Risk(risk.low, risk.mean, risk.high, risk.weights, slack), alpha, size, mode)


def _add(first: Atoms, second: Atoms, copula: Known, size: int) -> Risk:
    """Return the sum in narrow cells, with its slack as their error."""
    pmf, totals = (
        masses(copula, first.weights, second.weights),
        np.add.outer(first.values, second.values),
    )
    reach = max(abs(totals[0, 0]), abs(totals[-1, -1]))
    # The copula's values are off by some units in the last place, and so are the bins' sums.
    slack = first.slack + second.slack + 64 * EPSILON * reach
    if pmf.min() < 0:
        slack -= 2 * reach * np.minimum(pmf, 0).sum()
        np.maximum(pmf, 0, out=pmf)
    if np.count_nonzero(pmf) <= NARROW * size or totals[0, 0] == totals[-1, -1]:
        values, place = np.unique(totals[pmf > 0], return_inverse=True)
        return Risk(values, values, values, np.bincount(place, pmf[pmf > 0]), slack)
    centre = first.values @ first.weights + second.values @ second.weights
    unit = sum(x.weights @ np.abs(x.values - x.values @ x.weights) for x in (first, second)) / 2
    scaled = np.arcsinh((totals.ravel() - centre) / unit)
    start, width = scaled[0], (scaled[-1] - scaled[0]) / (NARROW * size)
    place = ((scaled - start) / width).astype(np.intp)
    weights, moments = np.bincount(place, pmf.ravel()), np.bincount(place, (pmf * totals).ravel())
    edges, kept = centre + unit * np.sinh(start + width * np.arange(len(weights) + 1)), weights > 0
    low, high = edges[:-1][kept], np.minimum(edges[1:], totals[-1, -1])[kept]
    slack += EPSILON * pmf.size * np.abs(moments).sum()
    return Risk(low, np.clip(moments[kept] / weights[kept], low, high), high, weights[kept], slack)


def _thin(cells: Risk, alpha: float, size: int, mode: Mode) -> Atoms:
    """Merge cells into about `size` atoms."""
    cuts = np.arange(len(cells)) if len(cells) <= size else _cuts(cells, alpha, size, mode)
    mean, weights = cells.bins(cuts)
    low, high = cells.low[cuts], cells.high[np.r_[cuts[1:], len(cells)] - 1]
    if mode != "large":
        return Atoms({"small": mean, "down": low, "up": high}[mode], weights, cells.error)
    # Each bin spreads to its low end and the next bin's, so that neighbours share their atoms.
    nodes = np.r_[low, high[-1]]
    raised = weights * np.clip((mean - low) / np.maximum(np.diff(nodes), 1e-300), 0, 1)
    spread = np.r_[weights - raised, 0] + np.r_[0, raised]
    return Atoms(nodes[spread > 0], spread[spread > 0], cells.error)


def _cuts(cells: Risk, alpha: float, size: int, mode: Mode) -> np.ndarray:
    """Make bins narrow where they hold much mass, and where that mass matters to the tail."""
    above = np.cumsum(cells.weights[::-1])[::-1]
    distance = np.abs(cells.mean - cells.expectation)
    matters = 1 / (above + KNEE * (1 - alpha)) ** POWER / (distance + distance @ cells.weights)
    widths = np.gradient(cells.mean)
    is_convex = mode in ("small", "large")
    worth = cells.weights * widths * matters
    worth = np.cbrt(worth * widths) if is_convex else np.sqrt(worth)
    # A cell that earns more than a bin of its own leaves the rest of its share to others.
    for _ in range(3):
        worth = np.minimum(worth, worth.sum() / size)
    bin_of = (size * (np.cumsum(worth) - worth / 2) / worth.sum()).astype(int)
    return np.flatnonzero(np.diff(bin_of, prepend=-1))


KNEE, POWER = 0.1, 0.7
