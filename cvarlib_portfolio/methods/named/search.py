"""How finely a named law can be evaluated in a moment."""

import numpy as np

from cvarlib_portfolio.dependence.copulas import families, order
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.setting import MAX_CELLS
from cvarlib_portfolio.methods.common.sums import FEWEST_ATOMS, MAX_ATOMS
from cvarlib_portfolio.methods.named.check import NamedLaw, OnlyLaw, steps_of


def offer_named_laws(best: Incumbent, effort: int) -> None:
    """Offer the named laws that meet the assumption, and the proof that only one does."""
    assumption, count = best.setting.assumption, len(best.setting.risks)
    for law in assumption.laws:
        pairs = [(x, law) if best.side == "lower" else (law, x) for x in assumption.laws]
        is_beaten = any(a != b and order.is_below(a, b, count) for a, b in pairs)
        if not is_beaten or isinstance(law, families.Groups):
            best.offer_law(NamedLaw(law, size_for(law, count, effort)))
    if (only := assumption.only_law) is not None:
        best.offer_proof(OnlyLaw(size_for(only, count, effort)))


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
    # The two end nodes can double each risk's share, and the check must still accept the grid.
    size = int(min(cells ** (1 / count), MAX_CELLS ** (1 / count) / 2 - 0.01))
    return size if size >= 3 else 1
