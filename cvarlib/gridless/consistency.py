"""Look for contradictions in an assumption before any bound is computed."""

from itertools import combinations, pairwise

import numpy as np

from cvarlib.copulas import order
from cvarlib.copulas.assumption import Assumption, Edge
from cvarlib.core import grid
from cvarlib.core.errors import InfeasibleError
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib.core.risk import Risk
from cvarlib.proofs.gridless.setting import Setting

TAILS = np.geomspace(1e-6, 0.3, 12)
LEVELS = np.r_[TAILS, 0.4, 0.5, 0.6, 1 - TAILS[::-1]]


def refuse_contradictions(setting: Setting) -> None:
    """Raise `InfeasibleError` if the bounds on some pair of risks cross, far into both tails."""
    count = len(setting.risks)
    edges = [edge for edge in setting.assumption.binding if edge.centre.name != "data"]
    if len({edge.is_floor for edge in edges}) < 2:
        return
    pairs = [*combinations(range(min(count, 10)), 2), *((0, other) for other in range(10, count))]
    for edge in edges:
        if edge.centre.name == "groups":
            pairs += [pair for group in edge.centre.parameters for pair in pairwise(group)]
    seen = set()
    for pair in dict.fromkeys(pairs):
        margins = tuple(Edge(e.side, order.margin(e.centre, pair, count), e.width) for e in edges)
        if count <= 10 or margins not in seen:
            seen.add(margins)
            marginals = [_coarse(setting.risks[at]) for at in pair]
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
