"""Estimates of who carries a tail: each risk under a law, and each join of a tree. No proofs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from cvarlib.copulas import order
from cvarlib.copulas.assumption import Join
from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.core.risk import Risk
from cvarlib.proofs.gridless.board import Board
from cvarlib.proofs.gridless.checkerboard import Checkerboard
from cvarlib.proofs.gridless.marginals import Rows, equal_bins
from cvarlib.proofs.gridless.named import Named, on_bins, steps_of, tail_event
from cvarlib.proofs.gridless.nodes import cuts_at, lay_nodes
from cvarlib.proofs.gridless.result import TrueBound
from cvarlib.proofs.gridless.setting import Setting
from cvarlib.proofs.gridless.sums import Atoms, Step, masses, subtotals
from cvarlib.proofs.gridless.tree import Extremes, extreme_steps

# The weight that the total's tail puts on a subtotal's levels up to each of some levels.
Spectrum = tuple[Array, Array]


def contributions(bound: TrueBound) -> Array:
    """Return each risk's mean over the worst 1 - alpha of totals, adjusted to add up to `value`."""
    risks, alpha = bound.setting.risks, bound.alpha
    own = np.array([risk.cvar(alpha)[0] for risk in risks])
    parts, tails = _rough_parts(bound, own), own - [risk.expectation for risk in risks]
    return parts + (bound.value - parts.sum()) * tails / max(float(tails.sum()), 1e-300)


def on_a_grid(means: Sequence[Array], pmf: Array, alpha: float) -> Array:
    tail = pmf * tail_event(grid.outer(np.add, means), pmf, alpha)[1]
    return np.array([grid.margin(tail, k) @ mean for k, mean in enumerate(means)]) / (1 - alpha)


def _rough_parts(bound: TrueBound, own: Array) -> Array:
    setting, law, alpha = bound.setting, bound.law, bound.alpha
    risks, unknown = setting.risks, np.full(len(own), np.nan)
    if isinstance(law, Rows):
        size = law.ranks.shape[1]
        losses = [equal_bins(x, size)[1][at] for x, at in zip(risks, law.ranks, strict=True)]
        return _in_scenarios(losses, np.full(size, 1 / size), alpha)
    if isinstance(law, Checkerboard):
        board = Board(setting, law.cuts)
        return on_a_grid(
            board.means, grid.difference(law.cdf(setting, board.levels)).clip(0), alpha
        )
    if isinstance(law, Extremes):
        return _down_a_tree(risks, extreme_steps(setting.joins, bound.side), alpha)
    if not isinstance(law, Named):
        return unknown
    copula = law.copula(setting)
    if copula == order.together(len(risks)):
        return own
    if copula.name == "data":
        equal = np.full(len(copula.sample), 1 / len(copula.sample))
        return _in_scenarios(
            copula.sample.T, equal if copula.weights is None else copula.weights, alpha
        )
    if (steps := steps_of(copula, len(risks))) is not None:
        return _down_a_tree(risks, steps, alpha)
    if law.size == 1:
        return unknown
    nodes = lay_nodes(risks, alpha, bound.value, law.size)
    cuts = [cuts_at(*pair) for pair in zip(risks, nodes, strict=True)]
    return on_a_grid(Board(setting, cuts).means, on_bins(copula, risks, cuts).clip(0), alpha)


def _in_scenarios(losses: Sequence[Array], weights: Array, alpha: float) -> Array:
    tail = weights * tail_event(reduce(np.add, losses), weights, alpha)[1]
    return np.array([each @ tail for each in losses]) / (1 - alpha)


def _down_a_tree(risks: Sequence[Risk], steps: Sequence[Step], alpha: float) -> Array:
    nodes = subtotals(risks, steps, alpha, _atoms(len(risks)), "small")
    spectra = dict(_spectra(nodes, steps, alpha))
    return np.array([np.diff(spectra[at][1]) @ nodes[at].values for at in range(len(risks))])


def _atoms(count: int) -> int:
    return int(np.clip(600 / np.sqrt(count), 48, 200))


def _spectra(
    nodes: Sequence[Atoms], steps: Sequence[Step], alpha: float
) -> Iterator[tuple[int, Spectrum]]:
    """Hand the weight of the total's tail down the tree, from each join to its two parts."""
    spectra = {len(nodes) - 1: (np.array([0, alpha, 1]), np.array([0.0, 0, 1]))}
    for at, (left, right, copula) in zip(range(len(nodes) - 1, -1, -1), steps[::-1], strict=False):
        weights = _weigh(nodes[left], nodes[right], copula, spectra[at])[1]
        for part, axis in ((left, 1), (right, 0)):
            levels = np.r_[0, grid.levels(nodes[part].weights)]
            spectra[part] = levels, np.r_[0, np.cumsum(weights.sum(axis=axis))]
    yield from spectra.items()


def _weigh(first: Atoms, second: Atoms, copula: object, spectrum: Spectrum) -> tuple[Array, Array]:
    """Return the totals of a join's cells, and the weight of each."""
    pmf = masses(copula, first.weights, second.weights).clip(0)
    totals = np.add.outer(first.values, second.values)
    tie_of = np.unique(totals.ravel(), return_inverse=True)[1]
    tied = np.bincount(tie_of, pmf.ravel())
    weights = np.diff(np.interp(np.r_[0, grid.levels(tied.astype(float))], *spectrum))
    return totals, pmf * (weights / np.maximum(tied, 1e-300))[tie_of].reshape(pmf.shape)


@dataclass(frozen=True)
class _Blend:
    join: Join
    share: float

    def on_grid(self, levels: Sequence[Array]) -> Array:
        floor, ceiling = self.join.floor.on_grid(levels), self.join.ceiling.on_grid(levels)
        return floor + self.share * (ceiling - floor)


def shares_of_range(setting: Setting, alpha: float) -> Array:
    """Return the share of the total's range that each join accounts for.

    All joins move from floor to ceiling together, and each is credited with what its own move
    adds to the total's CVaR on the way (the rule of Aumann and Shapley).
    """
    count, rises = len(setting.risks), np.zeros(len(setting.joins))
    for point, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        steps = [(join.left, join.right, _Blend(join, (point + 1) / 2)) for join in setting.joins]
        nodes = subtotals(setting.risks, steps, alpha, _atoms(count) * 2 // 3, "small")
        spectra = dict(_spectra(nodes, steps, alpha))
        for at, join in enumerate(setting.joins):
            parts, spectrum = (nodes[join.left], nodes[join.right]), spectra[count + at]
            low, high = (
                np.vdot(*_weigh(*parts, end, spectrum)) for end in (join.floor, join.ceiling)
            )
            rises[at] += weight * max(float(high - low), 0.0)
    return rises / (rises.sum() or np.nan)
