"""What the certificate of a rounded problem proves about the risks themselves."""

from dataclasses import dataclass

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.core.problem import centred
from cvarlib.proofs.certificate import Knot, Side, proved_bound
from cvarlib_portfolio.methods.common.rounding import Rounding
from cvarlib_portfolio.methods.common.setting import Setting, require


@dataclass(frozen=True, eq=False)
class OnNodes:
    """The certificate of the rounded problem itself.

    It holds for the upper bound, since rounding spreads the total. It holds for the lower bound
    too if the nodes are the risks' own atoms, so that nothing is rounded.
    """

    nodes: tuple[Array, ...]
    offsets: int
    knots: tuple[Knot, ...]

    def proves(self, setting: Setting, alpha: float, side: Side) -> float:
        rounding = Rounding(setting, self.nodes, self.offsets, upwards=True)
        pairs = zip(setting.risks, self.nodes, strict=True)
        is_exact = all(risk.is_discrete and np.array_equal(risk.mean, x) for risk, x in pairs)
        require(side == "upper" or is_exact, "a rounded problem's lower bound is not the risks'")
        losses = centred(rounding.problem)
        bound = proved_bound(rounding.problem, alpha, side, self.knots)
        summing = 4 * rounding.problem.constraints.resolution * losses.sorted[-1] / (1 - alpha)
        slack = summing + 2e-12 * abs(bound) + max(map(rounding.round_off, self.knots), default=0)
        if side == "lower":
            return losses.origin + bound - slack
        return losses.origin + bound + slack + rounding.cut_off() / (1 - alpha)
