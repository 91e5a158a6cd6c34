"""A series of similar LPs on one grid, each solved only as far as its question needs."""

from collections.abc import Iterator

from cvarlib.core.errors import SolverError
from cvarlib.core.grid import Array
from cvarlib.core.problem import Problem
from cvarlib.lp.automatic import ENGINES, default_solver
from cvarlib.lp.engine import Estimate
from cvarlib_portfolio.methods.common.incumbent import Incumbent


class Programs:
    """Each method raises `TimeoutError` at the deadline, and `SolverError` for no answer."""

    def __init__(self, best: Incumbent, problem: Problem) -> None:
        self._best, best.solver = best, default_solver(problem.shape)
        self._engine = ENGINES[best.solver](problem.constraints, best.deadline)
        self._last: Estimate | None = None

    def solve(self, cost: Array, tolerance: float) -> Estimate:
        *_, last = self._estimates(cost, tolerance)
        return last

    def decide(self, cost: Array, aim: float, tolerance: float, *, insists: bool) -> Estimate:
        """Stop once it is clear on which side of `aim` the minimum lies, and roughly how far."""
        for found in self._estimates(cost, tolerance):
            if found.dual >= aim:
                if found.gap <= max(2 * (found.dual - aim), 4 * tolerance):
                    break
            elif found.gap <= max(0 if insists else (aim - found.dual) / 2, tolerance):
                break
        return found

    def _estimates(self, cost: Array, tolerance: float) -> Iterator[Estimate]:
        best, found = self._best, None
        best.lp_count += 1
        for found in self._engine.estimates(cost, tolerance, self._last):
            self._last = found
            best.show(best.lp_count, best.gap)
            yield found
        if best.seconds_left <= 0:
            raise TimeoutError
        if found is None:
            raise SolverError("the engine gave no answer")
