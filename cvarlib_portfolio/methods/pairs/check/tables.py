"""What each pair's floor says of one risk, on the event that another is in its top cells."""

from typing import NamedTuple

import numpy as np

from cvarlib.core import grid
from cvarlib.core.clock import check_time
from cvarlib.core.grid import Array, Indices
from cvarlib_portfolio.dependence.bounds import CdfBound, PairBound
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.methods.common.setting import Setting, require
from cvarlib_portfolio.risks.cells import Risk

# The levels of a table, and the entries of all tables together.
MAX_LEVELS, MAX_ENTRIES = 1200, 40_000_000
# A matrix's correlations are rounded down to multiples of this, so that pairs share their tables.
CORRELATION_STEP = 0.005
# More than a copula's value, or a sum over the levels, can be off by, as a probability.
ROUND_OFF = 1e-12


class Steps(NamedTuple):
    """One risk, seen at some levels. Each array has an entry for each level, and one for level 1.

    `quantiles` lie below the quantile function from each level on, and serve as the caps. `means`
    lie below its mean up to the next level. The event at a level starts with the whole cell there:
    it has the probability `masses`, and on it the risk's integral is `integrals`.
    """

    quantiles: Array
    means: Array
    masses: Array
    integrals: Array
    # The mean by which an unbounded lowest cell was raised.
    raised: float


def steps_of(risk: Risk, levels: Array) -> Steps:
    mirrored, raised = risk.mirrored().bounded()
    risk, own = mirrored.mirrored(), risk.levels
    cells = np.searchsorted(own[1:-1], levels, "right")
    quantiles = risk.low[np.r_[cells, -1]]
    excess = np.r_[0, np.cumsum(risk.weights * (risk.low - risk.low[0]))]
    means = risk.low[0] + np.diff(np.interp(np.r_[levels, 1], own, excess)) / np.diff(
        levels, append=1
    )
    means = np.r_[means.clip(quantiles[:-1], quantiles[1:]), quantiles[-1]]
    masses, integrals = (
        np.r_[np.cumsum(terms[::-1])[::-1][cells], 0]
        for terms in (risk.weights, risk.weights * risk.mean)
    )
    return Steps(quantiles, means, masses, integrals, raised)


def distinct_floors(setting: Setting) -> tuple[list[tuple[PairBound, ...]], Indices]:
    """Return the different sets of floors, and which set each pair has, shape (risks, risks)."""
    assumption, count = setting.assumption, len(setting.risks)
    pairs = np.triu_indices(count, 1)
    keys = [_by_pair(bound, count)[pairs] for bound in assumption.binding if bound.is_floor]
    _, firsts, kind_of = np.unique([0 * pairs[0], *keys], True, True, axis=1)
    # Only a copula's floor, if it holds at a risk's own levels, also holds within its atoms.
    has_atoms = any((risk.low == risk.high).any() for risk in setting.risks)
    numbers: dict[tuple[PairBound, ...], int] = {}
    number_of = []
    for pair in zip(pairs[0][firsts].tolist(), pairs[1][firsts].tolist(), strict=True):
        floors = assumption.pair_bounds(pair, is_floor=True, step=CORRELATION_STEP)
        usable = tuple(x for x in floors if x.bound.centre.is_copula or not has_atoms)
        number_of.append(numbers.setdefault(usable, len(numbers)))
    which = np.full((count, count), -1)
    which[pairs] = which[pairs[::-1]] = np.array(number_of)[kind_of.ravel()]
    return list(numbers), which


def _by_pair(bound: CdfBound, count: int) -> Array:
    """Return a matrix whose entries are equal only for pairs that have the same bound."""
    if isinstance(bound.centre, families.Elliptical | families.Groups):
        return bound.centre.correlations(count)
    is_alike = isinstance(bound.centre, families.Archimedean | families.Mirrored)
    return np.arange(float(count**2)).reshape(count, count) * (not is_alike)


class PairTables:
    """The risks and their floors, at `levels` that rise from 0."""

    def __init__(self, setting: Setting, levels: Array) -> None:
        is_rising = levels.ndim == 1 and (np.diff(levels, append=1) > 0).all()
        require(is_rising and len(levels) and levels[0] == 0, "the levels must rise from 0")
        require(len(setting.risks) > 1 and not setting.joins, "there are no floors on pairs")
        floors, self._which = distinct_floors(setting)
        is_small = len(levels) <= MAX_LEVELS and len(floors) * len(levels) ** 2 <= MAX_ENTRIES
        require(is_small, "the pairs' tables are too large")
        self.steps = [steps_of(risk, levels) for risk in setting.risks]
        self._quantiles = np.array([steps.quantiles for steps in self.steps])
        self._means = np.array([steps.means for steps in self.steps])
        self.cap_sums = self._quantiles.sum(axis=0)
        self._tables = [_survival(each, np.r_[levels, 1]) for each in floors]

    def integrals(self, risk: int) -> Array:
        """Return numbers below E (X_k + sum over j != k of min(X_j, d_j)) 1{A_k}, for k = `risk`.

        The caps' level runs down the rows, and the event's level along them.
        """
        own, which = self.steps[risk], self._which[risk]
        # A table's rows are for the first risk of its pair, so each has two ways round.
        ways = 2 * which + (np.arange(len(which)) > risk)
        below_cap, at_cap = np.zeros((2, len(self.cap_sums), len(self.cap_sums)))
        for way in np.unique(ways[which >= 0]):
            survival, is_concave = self._tables[way // 2]
            survival = survival.T if way % 2 else survival
            caps = self._quantiles[ways == way].sum(axis=0)
            # Within a bin, the event favours the higher values if the table is concave. If it is
            # not, the event may fall on the lowest.
            values = self._means[ways == way].sum(axis=0) if is_concave else caps
            # The others' sum climbs from step to step, each with at least the chance `survival`.
            before = np.r_[caps[0], values[:-1]]
            below_cap[1:] += (values - before)[:-1, None] * survival[:-1]
            at_cap += (caps - before)[:, None] * survival
        least = self.cap_sums[0] - own.quantiles[0]
        others = least * own.masses + grid.accumulate(below_cap, [0]) + at_cap
        size = np.abs(self._quantiles).sum(axis=0) + np.abs(self._quantiles[:, 0]).sum()
        return own.integrals + others - ROUND_OFF * np.outer(size, own.masses > 0)


def _survival(floors: tuple[PairBound, ...], u: Array) -> tuple[Array, bool]:
    """Return a floor on P(U > u, V > v), and whether it is concave between the levels."""
    check_time()
    cdf = grid.frechet([u, u])[0]
    for floor in floors:
        cdf = np.maximum(cdf, floor.on_grid([u, u]))
    only = floors[0].copula if len(floors) == 1 else None
    survival = np.maximum(cdf + np.subtract.outer(1 - u, u), 0)
    return survival, only is not None and only.is_positive
