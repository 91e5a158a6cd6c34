"""How finely a named law is evaluated. Each step of effort costs about four times as much."""

import numpy as np

from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common.setting import MAX_CELLS
from cvarlib_portfolio.methods.common.sums import FEWEST_ATOMS, MAX_ATOMS
from cvarlib_portfolio.methods.named.check import steps_of

# The cells of a grid that take about 0.1 s: for one of our copulas, and for a user's function.
CELLS, USERS_CELLS = 16_000.0, 500.0


def size_for(copula: Copula, count: int, effort: int) -> int:
    """Return the `size` of a `NamedLaw`. With 1, it gives only the mean or the comonotone CVaR."""
    if isinstance(copula, Empirical) or copula == families.comonotone(count):
        return 1
    if not families.has_cdf(copula, count):
        return 1
    if steps_of(copula, count) is not None:
        # All joins together then have about 4^effort * 400^2 cells.
        return int(np.clip(2**effort * 400 / count**0.5, FEWEST_ATOMS * 2**effort, MAX_ATOMS))
    cells = 4**effort * (CELLS if isinstance(copula, families.Parametric) else USERS_CELLS)
    if isinstance(copula, families.Elliptical):
        # A t copula is an integral of Gaussian ones, and a matrix needs one for each further risk.
        cells /= 1 if copula.df is None else 8
        if copula.common_correlation is None or copula.common_correlation < 0:
            cells /= 6 ** max(count - 3, 0)
    # Each risk may get two more nodes for its tails. Of many risks, those make most of the cells,
    # and they can double each risk's share of a grid that the check must still accept.
    most = min((8 * cells) ** (1 / count) - 2, MAX_CELLS ** (1 / count) / 2 - 0.01)
    size = int(min(cells ** (1 / count), most))
    return size if size >= 3 else 1
