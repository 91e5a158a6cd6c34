"""The CVaR under one copula, to be shown beside the range."""

from typing import NamedTuple

import numpy as np

from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.named.check import steps_of
from cvarlib_portfolio.methods.named.check.laws import is_gaussian
from cvarlib_portfolio.methods.named.search.offers import closest_so_far, evaluate
from cvarlib_portfolio.methods.named.simulation import simulate

# As shares of the CVaR's excess over the mean: a bracket this wide says as much as a simulation
# would, and one wider than that says too little to be shown.
NARROW, USELESS = 0.02, 0.25


class Reference(NamedTuple):
    """A CVaR with its proved `bracket`, or else a simulated one with its `standard_error`."""

    value: float
    bracket: tuple[float, float] | None
    standard_error: float | None

    @property
    def is_estimate(self) -> bool:
        return self.bracket is None


def reference_cvar(setting: Setting, copula: Copula, alpha: float) -> Reference | None:
    """Return the total's CVaR under a copula; None if it can be neither bracketed nor sampled.

    What the bounds of this `setting` have found out about the copula is used again.
    """
    if not copula.is_copula:
        return None
    ends = (closest_so_far(setting, copula, alpha, is_above=x).end.value for x in (False, True))
    below, above = ends
    allowance, is_tree = setting.allowance(alpha), steps_of(copula, len(setting.risks)) is not None
    share = (above - below) / max(above - setting.mean, allowance, 1e-300)
    if share > NARROW and isinstance(copula, families.Elliptical) and not _has_a_factor(copula):
        value, error = simulate(copula, setting.risks, alpha)
        # Chance must not put the estimate where the law's CVaR is proved not to be.
        return Reference(float(np.clip(value, below, above)), None, error)
    if share > USELESS and above - below > 1e3 * allowance and not is_tree:
        return None
    # The two ends of one effort err about equally, but averaging errs half as much as spreading.
    low, high = (evaluate(setting, copula, alpha, 0, is_above=x).end.value for x in (False, True))
    value = float(np.clip(low + (high - low) / (3 if is_tree else 2), below, above))
    return Reference(value, (float(below - allowance), float(above + allowance)), None)


def _has_a_factor(copula: families.Elliptical) -> bool:
    return is_gaussian(copula) and copula.common_correlation is not None and copula.is_positive
