"""How finely a named law can be evaluated in a moment."""

import numpy as np

from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common.sums import FEWEST_ATOMS, MAX_ATOMS
from cvarlib_portfolio.methods.named.check import steps_of


def size_for(copula: Copula, count: int, effort: int) -> int:
    """Return the atoms or nodes for evaluating a law. Each step of effort costs four times more."""
    if isinstance(copula, Empirical) or copula == families.comonotone(count):
        return 1
    if steps_of(copula, count) is not None:
        return int(np.clip(2**effort * 400 / count**0.5, FEWEST_ATOMS * 2**effort, MAX_ATOMS))
    cells = 4**effort * (16_000.0 if isinstance(copula, families.Parametric) else 500.0)
    if isinstance(copula, families.Elliptical):
        cells /= 1 if copula.df is None else 8
        if copula.common_correlation is None or copula.common_correlation < 0:
            cells /= 6 ** max(count - 3, 0)
    size = int(min(cells, 1e6) ** (1 / count))
    return size if size >= 3 else 1
