"""A solved problem that several files look into."""

from math import inf

import pytest
from brackets import named
from scipy import stats

from cvarlib_portfolio.dependence.stated import Dependence
from cvarlib_portfolio.methods import schedule
from cvarlib_portfolio.methods.checkerboard.check.law import Checkerboard
from cvarlib_portfolio.methods.checkerboard.search import descent
from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.rounding.check.piecewise import Piecewise
from cvarlib_portfolio.methods.rounding.search import knots
from cvarlib_portfolio.risks.given import gather


@pytest.fixture(scope="module")
def covered():
    """Three lognormals above independence, with a checkerboard and a cover that beat all else."""
    risks = gather(named([stats.lognorm(0.5)] * 3))
    assumption = Dependence(risks.names, {"lower": "independence"}, None, None).assumption(None, [])
    best = Incumbent(Setting(risks.tables, assumption), 0.8, "lower", None, inf)
    schedule.cheap_ends(best, 0)
    descent.find_law(best, descent.partition_for(best, 10), 2, 1e-4)
    knots.prove_lower(best, 12)
    assert (
        isinstance(best.proof, Piecewise) and isinstance(best.law, Checkerboard) and best.gap < 0.08
    )
    return best.result()
