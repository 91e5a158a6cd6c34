"""The solver for the least CVaR when nothing is assumed about dependence.

The marginals then imply every other row. A law that makes the total nearly constant meets
thousands of those rows, and the default engine would hold them all.
"""

from dataclasses import replace

import numpy as np

from cvarlib.core.constraints import NO_CEILING, NO_FLOOR, Constraints
from cvarlib.lp.automatic import BackedInteriorEngine, default_solver
from cvarlib.lp.engine import Engine, Solver


class MarginalsOnly:
    """A `Solver` that keeps only the equalities. Its answers are checked against all rows."""

    def __str__(self) -> str:
        return "interior"

    def __call__(self, constraints: Constraints, deadline: float) -> Engine:
        floor = np.where(constraints.pinned, constraints.floor, NO_FLOOR)
        ceiling = np.where(constraints.pinned, constraints.ceiling, NO_CEILING)
        return BackedInteriorEngine(replace(constraints, floor=floor, ceiling=ceiling), deadline)


def solver_for(shape: tuple[int, ...]) -> str | Solver:
    return MarginalsOnly() if default_solver(shape) == "interior" else "auto"
