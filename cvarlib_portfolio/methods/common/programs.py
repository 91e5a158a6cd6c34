"""The LPs of one bound, with their work counted."""

from collections.abc import Iterator
from math import prod

from cvarlib.bounds import lower_bound, upper_bound
from cvarlib.core.errors import SolverError
from cvarlib.core.grid import Array
from cvarlib.core.problem import Problem
from cvarlib.lp.automatic import ENGINES, default_solver
from cvarlib.lp.engine import Estimate
from cvarlib.proofs.result import Bound
from cvarlib_portfolio.methods.common.incumbent import Incumbent

# An LP's time grows about like this power of its cells.
GROWTH = 1.25
# The LP of an upper bound has twice the cells, binds more rows and starts cold.
# It takes about as long as so many of a series.
UPPER_LPS = 20


def sharp_bound(best: Incumbent, problem: Problem, rtol: float) -> Bound:
    """Solve a problem on a grid, for the side and within the time of `best`."""
    solve = lower_bound if best.side == "lower" else upper_bound
    found = solve(problem, best.alpha, rtol, time_limit=max(best.seconds_left, 0), progress=False)
    best.lp_count, best.solver = best.lp_count + found.lp_count, found.solver
    weight = 1 if best.side == "lower" else UPPER_LPS
    best.work += weight * found.lp_count * prod(problem.shape) ** GROWTH
    if not found.certified:
        best.is_out_of_time()  # so that the report says if that was why
    return found


class Programs:
    """A series of similar LPs on one grid, each solved only as far as its question needs.

    Each method raises `TimeoutError` at the deadline, and `SolverError` for no answer.
    """

    def __init__(self, best: Incumbent, problem: Problem) -> None:
        self._best, best.solver = best, default_solver(problem.shape)
        self._engine = ENGINES[best.solver](problem.constraints, best.deadline)
        self._last: Estimate | None = None

    def solve(self, cost: Array, tolerance: float) -> Estimate:
        *_, last = self._estimates(cost, tolerance)
        return last

    def decide(self, cost: Array, aim: float, tolerance: float, *, is_final: bool) -> Estimate:
        """Stop once it is clear on which side of `aim` the minimum lies, and roughly how far.

        If the answer `is_final`, a minimum that falls short is found to the full tolerance.
        """
        for found in self._estimates(cost, tolerance):
            if found.dual >= aim:
                if found.gap <= max(2 * (found.dual - aim), 4 * tolerance):
                    break
            elif found.gap <= max(0 if is_final else (aim - found.dual) / 2, tolerance):
                break
        return found

    def _estimates(self, cost: Array, tolerance: float) -> Iterator[Estimate]:
        best, found = self._best, None
        best.lp_count += 1
        best.work += cost.size**GROWTH
        for found in self._engine.estimates(cost, tolerance, self._last):
            self._last = found
            best.show(best.lp_count, best.gap)
            yield found
        if best.is_out_of_time():
            raise TimeoutError
        if found is None:
            raise SolverError("the engine gave no answer")
