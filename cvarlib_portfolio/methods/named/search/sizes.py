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
    cells = _cells(copula, count, effort)
    # Each risk may get two more nodes for its tails. Of many risks, those make most of the cells,
    # and they can double each risk's share of a grid that the check must still accept.
    most = min((8 * cells) ** (1 / count) - 2, MAX_CELLS ** (1 / count) / 2 - 0.01)
    size = int(min(cells ** (1 / count), most))
    return size if size >= 3 else 1


def _cells(copula: Copula, count: int, effort: int) -> float:
    """Return about how many cells a joint grid may have; 1 if even the smallest is too slow."""
    if not isinstance(copula, families.Elliptical):
        return 4**effort * (CELLS if isinstance(copula, families.Parametric) else USERS_CELLS)
    # A t copula is an integral of Gaussian ones, and a grid is evaluated more often for more risks.
    cells = CELLS if copula.df is None else CELLS / (8 if count <= 2 else 32)
    if count <= 2 or (copula.common_correlation is not None and copula.common_correlation >= 0):
        return 4**effort * cells
    # A matrix needs one more integral for each risk. Whatever its size, a Gaussian grid takes 2 s
    # for four risks, and a t grid 10 s for three. So these wait for a higher effort.
    first_effort = {(3, True): 0, (4, True): 1, (3, False): 2}.get((count, copula.df is None))
    if first_effort is None or effort < first_effort:
        return 1
    return 4 ** (effort - first_effort) * cells / 6 ** (count - 3)
