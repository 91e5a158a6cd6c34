"""Look for contradictions in an assumption before any bound is computed."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from cvarlib.core import grid
from cvarlib.core.errors import InfeasibleError
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib_portfolio.dependence.assumption import Assumption, CdfBound
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.risks.cells import Risk

TAILS = np.geomspace(1e-6, 0.3, 12)
LEVELS = np.r_[TAILS, 0.4, 0.5, 0.6, 1 - TAILS[::-1]]


def refuse_contradictions(risks: Sequence[Risk], assumption: Assumption) -> None:
    """Raise `InfeasibleError` if the bounds on some pair of risks cross, far into both tails."""
    count = len(risks)
    edges = [edge for edge in assumption.binding if not isinstance(edge.centre, Empirical)]
    if len({edge.is_floor for edge in edges}) < 2:
        return
    pairs = [*combinations(range(min(count, 10)), 2), *((0, other) for other in range(10, count))]
    for edge in edges:
        if isinstance(edge.centre, families.Groups):
            pairs += [pair for group in edge.centre.parameters for pair in pairwise(group)]
    seen = set()
    for pair in dict.fromkeys(pairs):
        margins = tuple(CdfBound(e.side, e.centre.margin(pair, count), e.width) for e in edges)
        if count <= 10 or margins not in seen:
            seen.add(margins)
            marginals = [_coarse(risks[at]) for at in pair]
            levels = [grid.levels(risk.weights) for risk in marginals]
            try:
                Problem(marginals, **Assumption(2, margins).limits(levels))
            except InfeasibleError as error:
                place = f"for risks {pair[0] + 1} and {pair[1] + 1}, {error}"
                raise InfeasibleError(place) from None


def _coarse(risk: Risk) -> Marginal:
    """Round a risk up to a few of its own values, so that no atom is split."""
    cuts = np.unique(np.r_[0, np.searchsorted(risk.levels[:-1], LEVELS).clip(max=len(risk) - 1)])
    return Marginal(risk.mean[np.r_[cuts[1:], len(risk)] - 1], risk.bins(cuts)[1])
