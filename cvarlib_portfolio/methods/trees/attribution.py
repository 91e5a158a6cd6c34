"""Estimates, not proofs, of what each risk and each join of a tree adds to the total's tail."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib_portfolio.dependence.assumption import Join
from cvarlib_portfolio.dependence.copulas.protocol import Copula, Pair
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.common.sums import Atoms, Step, masses, subtotals
from cvarlib_portfolio.risks.cells import Risk

# Levels u of a subtotal, and P(the subtotal is below level u | the total is in its tail).
Spectrum = tuple[Array, Array]


def parts_in_a_tree(risks: Sequence[Risk], steps: Sequence[Step], alpha: float) -> Array:
    """Return each risk's mean over the worst 1 - alpha of totals."""
    nodes = subtotals(risks, steps, alpha, _atoms(len(risks)), "contracted")
    spectra = dict(_spectra(nodes, steps, alpha))
    return np.array([np.diff(spectra[at][1]) @ nodes[at].values for at in range(len(risks))])


def _atoms(count: int) -> int:
    """Return enough atoms for estimates, which sort every cell of each join."""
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


def _weigh(first: Atoms, second: Atoms, copula: Copula, spectrum: Spectrum) -> tuple[Array, Array]:
    """Return the totals of a join's cells, and the weight of each."""
    pmf = masses(copula, first.weights, second.weights).clip(0)
    totals = np.add.outer(first.values, second.values)
    tie_of = np.unique(totals.ravel(), return_inverse=True)[1]
    tied = np.bincount(tie_of, pmf.ravel())
    weights = np.diff(np.interp(np.r_[0, grid.levels(tied.astype(float))], *spectrum))
    return totals, pmf * (weights / np.maximum(tied, 1e-300))[tie_of].reshape(pmf.shape)


@dataclass(frozen=True)
class _Blend:
    """The mixture that lies this `share` of the way from a join's floor to its ceiling."""

    join: Join
    share: float

    is_copula, is_positive = True, False

    def margin(self, pair: Pair, count: int) -> Copula:
        return self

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
        nodes = subtotals(setting.risks, steps, alpha, _atoms(count) * 2 // 3, "contracted")
        spectra = dict(_spectra(nodes, steps, alpha))
        for at, join in enumerate(setting.joins):
            parts, spectrum = (nodes[join.left], nodes[join.right]), spectra[count + at]
            low, high = (
                np.vdot(*_weigh(*parts, end, spectrum)) for end in (join.floor, join.ceiling)
            )
            rises[at] += weight * max(float(high - low), 0.0)
    return rises / (rises.sum() or np.nan)
