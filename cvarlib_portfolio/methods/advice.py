"""Say why a bracket is wide, and what would narrow it."""

from collections.abc import Iterator

import numpy as np

from cvarlib.core.text import percent
from cvarlib_portfolio.methods.checkerboard.check.law import Checkerboard
from cvarlib_portfolio.methods.common.bracket import TrueBound

WIDE = 0.05


def bracket_warnings(bound: TrueBound) -> Iterator[str]:
    which = f"{bound.side} bound at alpha = {bound.alpha}"
    if bound.law is None:
        yield (
            f"The {which} is not certified: no joint law was found that is proved to meet the "
            "assumption, and there may be none. Allow more time, or widen the bounds."
        )
    elif not bound.certified:
        yield (
            f"The {which} is not certified to {bound.rtol:g}: its bracket is {percent(bound.gap)} "
            f"wide. {_advice(bound)}"
        )
    elif bound.gap > WIDE:
        yield (
            f"The bracket of the {which} is {percent(bound.gap)} wide, so the proved range may be "
            f"wider than the true one. {_advice(bound)}"
        )


def _advice(bound: TrueBound) -> str:
    setting = bound.setting
    if setting.joins:
        return "It closes where every join lies between two copulas of positive dependence."
    if setting.is_free:
        return "A longer --time-limit with an --rtol may narrow it."
    if len(setting.risks) > 4:
        return (
            "Bounds on the joint cdf of five risks or more leave it wide: add up related lines "
            "with --sum, or state the dependence join by join with --tree."
        )
    if isinstance(bound.law, Checkerboard) or np.isclose(bound.lp_count, 0):
        return "A longer --time-limit narrows it, and so do fewer lines (--sum) or a --tree."
    return (
        "No law better than a named copula was proved to meet these bounds at every level. "
        "A wider band, or a --tree, would let the bracket close."
    )
