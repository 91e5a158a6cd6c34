"""Whether two settings state the same problem. Their laws are compared, not their bytes."""

import numpy as np

from cvarlib_portfolio.dependence.assumption import is_same_tree
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.risks.cells import Risk

# Two machines, or two releases, agree on a quantile or an integral to this share of its size.
AGREEMENT = 1e-8


def is_same_assumption(first: Setting, second: Setting) -> bool:
    return first.assumption.is_same(second.assumption) and is_same_tree(first.joins, second.joins)


def is_same_risk(saved: Risk, given: Risk) -> bool:
    """Whether two tables of cells can be of one law, however each was cut.

    Cells at the same level must overlap, and so must the brackets on each integral of the tail.
    """
    if saved.is_exact != given.is_exact:
        return False
    # Levels are taken from the top, where small tails keep their digits, and then from the bottom.
    slack = saved.charge(0) + given.charge(0)
    return _tops_agree(saved, given, slack) and _tops_agree(
        saved.mirrored(), given.mirrored(), slack
    )


def _tops_agree(first: Risk, second: Risk, slack: float) -> bool:
    masses = [np.cumsum(risk.weights[::-1]) for risk in (first, second)]
    edges = np.unique(np.r_[0, *masses, 0.6])
    edges = edges[edges <= 0.6]
    scale = float(first.weights @ np.abs(first.mean - first.expectation))
    (low, high), (other_low, other_high) = first.top(edges), second.top(edges)
    apart = np.maximum(low - other_high, other_low - high)
    if (apart > AGREEMENT * (np.abs(low) + scale) + slack).any():
        return False
    if slack > AGREEMENT * scale * 1e3:  # a table that is only near its law may be cut anywhere
        return True
    middles = (edges[:-1] + edges[1:])[np.diff(edges) > 1e-6 * edges[1:] + 1e-12] / 2
    ours, theirs = (len(mass) - 1 - np.searchsorted(mass[:-1], middles) for mass in masses)
    apart = np.maximum(first.low[ours] - second.high[theirs], second.low[theirs] - first.high[ours])
    return bool((apart <= AGREEMENT * (np.abs(first.mean[ours]) + scale)).all())
