"""The lower bound from the floors of all pairs. docs/true-bounds.md derives it.

Let A_k be an event of the form "risk k is in its top cells". With caps d whose sum is at most t,
and X_k >= d_k on A_k,

    (Z - t)+  >=  sum over k of  (X_k - t + sum over j != k of min(X_j, d_j)) 1{A_k}.

With a single event this holds for any caps. The mean of each term involves one pair of risks, and
is least at that pair's floor.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import fsum
from typing import NamedTuple

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array, Indices
from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.methods.common.setting import Setting, require
from cvarlib_portfolio.risks.cells import Risk

MAX_LEVELS, MAX_INTERVALS = 1200, 5000
# A matrix's correlations are rounded down to multiples of this, so that pairs share their tables.
CORRELATION_STEP = 0.01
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


class PairTables:
    """What the floors say of each risk on each event, at `levels` that rise from 0."""

    def __init__(self, setting: Setting, levels: Array) -> None:
        is_rising = levels.ndim == 1 and (np.diff(levels, append=1) > 0).all()
        require(is_rising and 0 < len(levels) <= MAX_LEVELS and levels[0] == 0, "disorderly levels")
        require(not setting.joins, "a tree has no floors on its pairs")
        self._assumption, self._levels = setting.assumption, levels
        self.steps = [steps_of(risk, levels) for risk in setting.risks]
        self._quantiles = np.array([steps.quantiles for steps in self.steps])
        self._means = np.array([steps.means for steps in self.steps])
        self.cap_sums = self._quantiles.sum(axis=0)
        self._tables: dict[tuple, tuple[Array, bool]] = {}

    def integrals(self, risk: int) -> Array:
        """Return numbers below E (X_k + sum over j != k of min(X_j, d_j)) 1{A_k}, for k = `risk`.

        The caps' level runs down the rows, and the event's level along them.
        """
        partners = defaultdict(list)
        for other in set(range(len(self.steps))) - {risk}:
            pair = min(risk, other), max(risk, other)
            floors = self._assumption.pair_bounds(pair, is_floor=True, step=CORRELATION_STEP)
            partners[floors, other > risk].append(other)
        own, size = self.steps[risk], len(self._levels) + 1
        below_cap, at_cap = np.zeros((2, size, size))
        for (floors, is_first), others in partners.items():
            survival, is_concave = self._survival(floors)
            survival = survival.T if is_first else survival
            caps = self._quantiles[others].sum(axis=0)
            values = self._means[others].sum(axis=0) if is_concave else caps
            # The others' sum climbs from step to step, each with at least the chance `survival`.
            before = np.r_[caps[0], values[:-1]]
            below_cap[1:] += (values - before)[:-1, None] * survival[:-1]
            at_cap += (caps - before)[:, None] * survival
        least = self.cap_sums[0] - own.quantiles[0]
        round_off = ROUND_OFF * (np.abs(self._quantiles).sum(axis=0) + abs(least))[:, None]
        others = least * own.masses + grid.accumulate(below_cap, [0]) + at_cap
        return own.integrals + others - round_off * (own.masses > 0)

    def _survival(self, floors: tuple) -> tuple[Array, bool]:
        """Return a floor on P(U > u, V > v), and whether it is concave between the levels."""
        if floors not in self._tables:
            u = np.r_[self._levels, 1]
            cdf = grid.frechet([u, u])[0]
            for floor in floors:
                cdf = np.maximum(cdf, floor.on_grid([u, u]))
            is_concave = len(floors) == 1 and floors[0].is_positive
            self._tables[floors] = np.maximum(cdf + np.subtract.outer(1 - u, u), 0), is_concave
        return self._tables[floors]


@dataclass(frozen=True, eq=False)
class PairFloors:
    """For t from `thresholds[s]` to the next, the caps lie at the level `caps[s]`.

    The event of risk k then starts at the level `events[s, k]`. Both are positions in `levels`, and
    the position after the last stands for level 1: no cap, or no event.
    """

    levels: Array
    thresholds: Array
    caps: Indices
    events: Indices

    def proves(self, setting: Setting, alpha: float, side: Side) -> float:
        require(side == "lower", "the floors of pairs prove a lower bound only")
        return self.least_outside(setting, alpha, np.inf, np.inf)

    def least_outside(self, setting: Setting, alpha: float, low: float, high: float) -> float:
        """Return a number below val(t) for every t that is not strictly between low and high."""
        t = self.thresholds
        is_outside = (t[:-1] < low) | (t[1:] > high)
        inner = self.on_intervals(setting, alpha)[is_outside].min(initial=np.inf)
        return float(min(setting.val_before(t[0], alpha), inner, t[-1]))

    def on_intervals(self, setting: Setting, alpha: float) -> Array:
        """Return a number below val(t) on each interval between the thresholds."""
        tables, t, caps, events = (
            PairTables(setting, self.levels),
            self.thresholds,
            *self._positions(setting),
        )
        is_single = (events < len(self.levels)).sum(axis=1) <= 1
        is_superadditive = (tables.cap_sums[caps] <= t[:-1]) & (events >= caps[:, None]).all(axis=1)
        require((is_single | is_superadditive).all(), "the caps are too high for several events")
        integral, mass = np.zeros((2, len(caps)))
        for risk, steps in enumerate(tables.steps):
            integral += tables.integrals(risk)[caps, events[:, risk]]
            mass += steps.masses[events[:, risk]]
        integral -= fsum(steps.raised for steps in tables.steps)
        ends = np.stack([t[:-1], t[1:]])
        premiums = integral - ends * mass - ROUND_OFF * np.abs(ends) * mass
        return (ends + premiums / (1 - alpha)).min(axis=0)

    def _positions(self, setting: Setting) -> tuple[Indices, Indices]:
        t, count = self.thresholds, len(self.thresholds) - 1
        is_rising = t.ndim == 1 and np.isfinite(t).all() and (np.diff(t) >= 0).all()
        require(is_rising and 0 < count <= MAX_INTERVALS, "the thresholds are out of order")
        for positions, shape in ((self.caps, (count,)), (self.events, (count, len(setting.risks)))):
            fits = positions.shape == shape and positions.dtype.kind == "i"
            fits = fits and 0 <= positions.min() <= positions.max() <= len(self.levels)
            require(fits, "a cap or an event is not at one of the levels")
        return self.caps, self.events
