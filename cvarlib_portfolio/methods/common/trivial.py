"""The ends that hold under any assumption."""

from dataclasses import dataclass
from math import fsum

from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.dependence.assumption import Assumption
from cvarlib_portfolio.methods.common.setting import Proof, Setting


@dataclass(frozen=True, eq=False)
class Trivial:
    """A CVaR is at least the mean, and at most the sum of the risks' own. One risk has its own."""

    def proves(self, setting: Setting, alpha: float, side: Side) -> float:
        if side == "lower":
            return setting.mean if len(setting.risks) > 1 else setting.risks[0].cvar(alpha)[0]
        return fsum(risk.cvar(alpha)[1] for risk in setting.risks)


@dataclass(frozen=True, eq=False)
class WithoutAssumption:
    """What is proved with no assumption holds under any."""

    proof: Proof

    def proves(self, setting: Setting, alpha: float, side: Side) -> float:
        free = Setting(setting.risks, Assumption(len(setting.risks)))
        return self.proof.proves(free, alpha, side)
