"""Bounds from the CVaRs of pairs that share no risk."""

from dataclasses import dataclass
from math import fsum

from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.methods.common.setting import Setting, require
from cvarlib_portfolio.methods.common.sums import OnAtoms
from cvarlib_portfolio.methods.named.check import cvar_under
from cvarlib_portfolio.risks.cells import Risk


@dataclass(frozen=True, eq=False)
class DisjointPairs(OnAtoms):
    """A pair's CVaR is least at its floor and greatest at its ceiling (Theorem 6.1).

    For the upper bound the CVaRs of disjoint pairs and of the other risks are added. The lower
    bound takes one pair, and adds the least that the others can give in any tail.
    """

    pairs: tuple[tuple[int, int], ...]
    size: int

    def proves(self, setting: Setting, alpha: float, side: Side) -> float:
        require(side == "upper" or len(self.pairs) == 1, "wrong pairs")
        others = unpaired(setting, self.pairs)
        ends = [self._end(setting, pair, alpha, side) for pair in self.pairs]
        if side == "upper":
            return fsum(ends) + fsum(risk.cvar(alpha)[1] for risk in others)
        return ends[0] + fsum(float(risk.bottom(1 - alpha)) for risk in others) / (1 - alpha)

    def _end(self, setting: Setting, pair: tuple[int, int], alpha: float, side: Side) -> float:
        stated = setting.assumption.extremes(is_floor=side == "lower")
        copulas = [copula.margin(pair, len(setting.risks)) for copula in stated]
        widest = families.COUNTERMONOTONE if side == "lower" else families.comonotone(2)
        risks, is_above = [setting.risks[at] for at in pair], side == "upper"
        ends = (
            cvar_under(c, risks, alpha, self.size, is_above=is_above) for c in copulas or [widest]
        )
        return (min if is_above else max)(end.value for end in ends)


def unpaired(setting: Setting, pairs: tuple[tuple[int, int], ...]) -> list[Risk]:
    """Check that no risk is in two pairs, and return those that are in none."""
    count, paired = len(setting.risks), {risk for pair in pairs for risk in pair}
    is_apart = len(paired) == 2 * len(pairs)
    require(is_apart and all(0 <= a < b < count for a, b in pairs), "wrong pairs")
    return [risk for at, risk in enumerate(setting.risks) if at not in paired]
