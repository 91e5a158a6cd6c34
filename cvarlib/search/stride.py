"""Plan how long the next link of a chain can be. This affects the number of LPs, never a proof."""

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.core.problem import Centred

# The share of the margin that a link's discount may use up. The rest lets its LP stop early.
SPENT = 0.5
# A link is at most this many times as long as the one before.
GROWTH = 3.0


class Stride:
    """Val rises away from the best VaR, and a link's discount takes something off again.

    Both go roughly with the `bend` of a smooth law's premium over the stretch in question. The
    factors, `rise` and `loss`, are learnt from each LP.
    """

    def __init__(self, losses: Centred, pmf: Array, alpha: float) -> None:
        self._totals, masses = losses.sorted, pmf.ravel()[losses.order] / (1 - alpha)
        # A little mass everywhere, so that a stretch without totals still bends.
        self._evenly = 0.01 / (1 - alpha) / losses.sorted[-1]
        self._mass, self._moment = (
            np.r_[0, each.cumsum()] for each in (masses, masses * self._totals)
        )
        self._rise, self._loss = 0.6, 1.0
        self._shortest, self._longest = 0.0, np.inf

    def bend(self, start: float, stop: Array | float) -> Array:
        """Return how far the premium at `stop` lies above its tangent at `start`."""
        first, last = self._totals.searchsorted(start), self._totals.searchsorted(stop)
        mass, moment = (each[last] - each[first] for each in (self._mass, self._moment))
        return np.maximum(stop * mass - moment, 0) + self._evenly * (stop - start) * (stop - start)

    def plan(self, last: float, stop: float, best: float, allowed: float) -> float:
        """Choose the longest link from `last`, within reason of the last one, that should hold."""
        longest = min(self._longest, abs(stop - last))
        lengths = np.geomspace(min(self._shortest or longest / 1000, longest), longest, 80)
        ends = last + np.sign(stop - last) * lengths
        margins = self._rise * self.bend(best, ends) + allowed
        affordable = np.logical_and.accumulate(
            self._loss * self.bend(last, ends) <= SPENT * margins
        )
        return float(lengths[affordable].max(initial=lengths[0]))

    def learn(self, last: float, t: float, best: float, rise: float, loss: float) -> None:
        """Take note of how far val at t is above the best CVaR, and what the discount cost."""
        further = max(self.bend(best, t), self.bend(last, t))
        self._rise = max(rise, 0) / float(further)
        self._loss = loss / float(self.bend(last, t))

    def settle(self, length: float, *, held: bool) -> None:
        """Keep the next link within reason of this one."""
        self._shortest, self._longest = 0.3 * length, (GROWTH if held else 0.7) * length
