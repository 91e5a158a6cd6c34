"""The upper bound of the rounded problem, which is one LP."""

from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.nodes import lay_nodes
from cvarlib_portfolio.methods.common.programs import sharp_bound
from cvarlib_portfolio.methods.common.rounding import Rounding
from cvarlib_portfolio.methods.rounding.check.on_nodes import OnNodes
from cvarlib_portfolio.methods.rounding.search.knots import offsets_for


def prove_upper(best: Incumbent, count: int, tolerance: float) -> float:
    """Offer a proof on about `count` nodes for each risk, and return what it proves."""
    nodes = lay_nodes(best.setting.risks, best.alpha, best.top, count)
    rounding = Rounding(best.setting, nodes, offsets_for(best, count), upwards=True)
    found = sharp_bound(best, rounding.problem, tolerance / best.size)
    return best.offer_proof(OnNodes(nodes, rounding.offsets, found.certificate))
