"""Bring a true bound of format 2 up to today's checker."""

from dataclasses import dataclass, replace
from math import nan

from cvarlib.core.errors import CertificateError
from cvarlib_portfolio.dependence.assumption import Assumption
from cvarlib_portfolio.dependence.released import laws_of_format_2
from cvarlib_portfolio.methods.checkerboard.check.law import Checkerboard
from cvarlib_portfolio.methods.common.bracket import Checked, TrueBound
from cvarlib_portfolio.methods.common.setting import Setting, require
from cvarlib_portfolio.methods.named.check import NamedLaw

# The share of a bound's size by which its ends may fall short of today's allowances.
LAST_DIGITS = 1e-6


@dataclass(frozen=True)
class IndexedLaw:
    """A named law, by its place among those that format 2 took to meet the assumption."""

    index: int
    size: int

    def named(self, assumption: Assumption) -> NamedLaw:
        laws = laws_of_format_2(assumption)
        require(0 <= self.index < len(laws), f"there is no named law {self.index}")
        return NamedLaw(laws[self.index], self.size)


def renewed(stated: TrueBound) -> tuple[TrueBound, Checked]:
    """Return the bound with its bracket widened to what is proved today, and that check.

    A law that is no longer known to meet the assumption is dropped, so the bound is not certified.
    """
    if isinstance(stated.law, IndexedLaw):
        stated = replace(stated, law=stated.law.named(stated.setting.assumption))
    try:
        checked = stated.checked()
    except CertificateError:
        if not _passed_in_format_2(stated):
            raise
        low, high = stated.bracket
        stated = replace(stated, law=None, value=nan, t=nan, pmf=None)
        checked = stated.checked()
        ends = (low, checked.bracket[1]) if stated.side == "lower" else (checked.bracket[0], high)
        stated = replace(stated, bracket=ends)
    size = max(abs(end - stated.setting.mean) for end in checked.bracket)
    # A claim that was false by more than this is still refused.
    slack = LAST_DIGITS * size + stated.setting.allowance(stated.alpha)
    stated.confirm(checked, slack)
    low, high = checked.bracket
    if stated.bracket[0] <= low and high <= stated.bracket[1]:
        return stated, checked
    bracket = min(low - slack, stated.bracket[0]), max(high + slack, stated.bracket[1])
    return replace(stated, bracket=bracket), checked


def _passed_in_format_2(bound: TrueBound) -> bool:
    """Whether a law that fails today does so on a point that format 2 did not check."""
    setting, law = bound.setting, bound.law
    if isinstance(law, NamedLaw):
        return law.copula not in setting.assumption.laws_for(setting.risks)
    exact = tuple(edge for edge in setting.assumption.edges if edge.is_copula)
    if not isinstance(law, Checkerboard) or exact == setting.assumption.edges:
        return False
    # Bands were checked less strictly. A law that breaks anything else raises here.
    without_bands = Setting(setting.risks, Assumption(len(setting.risks), exact))
    law.attains(without_bands, bound.alpha, bound.side)
    return True
