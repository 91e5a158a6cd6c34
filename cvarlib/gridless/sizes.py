"""How finely a named law can be evaluated in a moment."""

import numpy as np

from cvarlib.copulas import order
from cvarlib.copulas.order import Known
from cvarlib.proofs.gridless.named import steps_of
from cvarlib.proofs.gridless.sums import FEWEST_ATOMS, MAX_ATOMS


def size_for(copula: Known, count: int, effort: int) -> int:
    """Return the atoms or nodes for evaluating a law. Each step of effort costs four times more."""
    if copula.name == "data" or copula == order.together(count):
        return 1
    if steps_of(copula, count) is not None:
        return int(np.clip(2**effort * 400 / count**0.5, FEWEST_ATOMS * 2**effort, MAX_ATOMS))
    cells = 4**effort * {"own": 500, "student": 2000}.get(copula.name, 16_000)
    if copula.name in ("gaussian", "student") and (np.ndim(rho := copula.parameters[0]) or rho < 0):
        cells /= 6 ** max(count - 3, 0)
    size = int(min(cells, 1e6) ** (1 / count))
    return size if size >= 3 else 1
