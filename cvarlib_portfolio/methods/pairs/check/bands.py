"""The upper bound from disjoint pairs, under ceilings that are no laws, such as a band's."""

from dataclasses import dataclass
from math import fsum, isfinite

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import EPSILON, Array
from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.dependence.assumption import Assumption
from cvarlib_portfolio.dependence.bounds import PairBound
from cvarlib_portfolio.dependence.copulas.protocol import Pair
from cvarlib_portfolio.methods.common.rounding import Rounding
from cvarlib_portfolio.methods.common.setting import Setting, require
from cvarlib_portfolio.methods.pairs.check.disjoint import unpaired

# Rounding then raises a risk's mean by at most a step over this. Saved results depend on it.
OFFSETS = 24


@dataclass(frozen=True, eq=False)
class PairsUnderBands:
    """Pair k is rounded to `nodes[k]`, and the CVaR formula is evaluated at `thresholds[k]`.

    A pair's E (Z - t)+ grows with its cdf. So it is at most what the ceiling gives in place of the
    cdf, though some of the ceiling's masses are negative.
    """

    pairs: tuple[Pair, ...]
    nodes: tuple[tuple[Array, ...], ...]
    thresholds: tuple[float, ...]

    def proves(self, setting: Setting, alpha: float, side: Side) -> float:
        require(side == "upper", "the ceilings of pairs prove an upper bound only")
        fits = len(self.pairs) == len(self.nodes) == len(self.thresholds)
        require(fits and all(map(isfinite, self.thresholds)), "a pair lacks its nodes or its t")
        ends = [risk.cvar(alpha)[1] for risk in unpaired(setting, self.pairs)]
        for pair, nodes, t in zip(self.pairs, self.nodes, self.thresholds, strict=True):
            ends.append(RoundedPair(setting, pair, nodes).objective(t, alpha))
        return fsum(ends)


def band_ceilings(setting: Setting, pair: Pair) -> list[PairBound]:
    return [x for x in setting.assumption.pair_bounds(pair, is_floor=False) if x.copula is None]


class RoundedPair:
    """Two risks rounded upwards, with the signed masses of their least ceiling."""

    def __init__(self, setting: Setting, pair: Pair, nodes: tuple[Array, ...]) -> None:
        require(ceilings := band_ceilings(setting, pair), "the pair has no band")
        two = Setting(tuple(setting.risks[at] for at in pair), Assumption(2))
        rounding = Rounding(two, nodes, OFFSETS, upwards=True)
        cdf = np.min([rounding.average(ceiling) for ceiling in ceilings], axis=0)
        cdf[:, -1], cdf[-1] = (grid.levels(risk.weights) for risk in rounding.marginals)
        self.totals, self._masses = rounding.totals, grid.difference(cdf)
        round_off = 4 * EPSILON * (OFFSETS + cdf.size) * np.abs(self._masses).sum()
        self._round_off, self._cut_off = round_off, rounding.cut_off()

    def objective(self, t: float, alpha: float) -> float:
        """Return a number above t + E (Z - t)+ / (1 - alpha), and so above the pair's CVaR."""
        excess = np.maximum(self.totals - t, 0)
        premium = np.vdot(self._masses, excess) + self._round_off * excess.max() + self._cut_off
        return float(t + premium / (1 - alpha))
