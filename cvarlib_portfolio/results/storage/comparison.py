"""Whether two settings state the same problem. Their laws are compared, not their bytes."""

import numpy as np

from cvarlib_portfolio.dependence.assumption import is_same_tree
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.risks.cells import Risk

# Two machines, or two releases, agree on a quantile or an integral to this share of its size.
AGREEMENT = 1e-8
PAST_THE_MEDIAN = 0.6


def is_same_assumption(first: Setting, second: Setting) -> bool:
    return first.assumption.is_same(second.assumption) and is_same_tree(first.joins, second.joins)


def is_same_risk(saved: Risk, given: Risk) -> bool:
    """Whether two tables of cells can be of one law, however each was cut."""
    if saved.is_exact != given.is_exact:
        return False
    # A small probability keeps its digits only when it is summed from its own end.
    return _upper_halves_agree(saved, given) and _upper_halves_agree(
        saved.mirrored(), given.mirrored()
    )


def _upper_halves_agree(saved: Risk, given: Risk) -> bool:
    """The brackets on each integral of the tail must overlap, and so must cells at one level."""
    tails = [np.cumsum(risk.weights[::-1]) for risk in (saved, given)]
    masses = np.unique(np.r_[0, *tails].clip(max=PAST_THE_MEDIAN))
    centre = given.expectation
    tolerance = AGREEMENT * (given.weights @ np.abs(given.mean - centre)) + 1e-13 * abs(centre)
    (low, high), (given_low, given_high) = saved.top(masses), given.top(masses)
    # At alpha 0, the charge is the most by which a table can miss any integral of its law.
    if np.maximum(low - given_high, given_low - high).max() > (
        tolerance + saved.error + 2 * given.charge(0)
    ):
        return False
    if given.gap is not None:  # the cells of a compound risk are only near its quantiles
        return True
    is_thick = np.diff(masses) > 1e-6 * masses[1:] + 1e-12  # the rest is rounding of the levels
    middles = (masses[:-1] + masses[1:])[is_thick] / 2
    ours, theirs = (len(tail) - 1 - np.searchsorted(tail[:-1], middles) for tail in tails)
    apart = np.maximum(saved.low[ours] - given.high[theirs], given.low[theirs] - saved.high[ours])
    return bool((apart <= tolerance + AGREEMENT * np.abs(given.mean[theirs] - centre)).all())
