"""The lower bound from the floors of all pairs. docs/true-bounds.md derives it.

Let A_k be an event of the form "risk k is in its top cells". With caps d whose sum is at most t,
and X_k >= d_k on A_k,

    (Z - t)+  >=  sum over k of  (X_k - t + sum over j != k of min(X_j, d_j)) 1{A_k}.

With a single event this holds for any caps. The mean of each term involves one pair of risks, and
is least at that pair's floor.
"""

from dataclasses import dataclass
from math import fsum

import numpy as np

from cvarlib.core.grid import Array, Indices
from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.methods.common.setting import Setting, require
from cvarlib_portfolio.methods.pairs.check.tables import ROUND_OFF, PairTables

MAX_INTERVALS = 5000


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
