"""Solve LPs on ever finer grids. Each grid gives a true bracket, and the t for the next."""

from contextlib import suppress
from math import inf, prod

import numpy as np

from cvarlib.core.errors import SolverError
from cvarlib_portfolio.methods.checkerboard.check.law import Checkerboard
from cvarlib_portfolio.methods.checkerboard.search.descent import offer_checkerboard
from cvarlib_portfolio.methods.common.incumbent import ENOUGH, FINE, Incumbent
from cvarlib_portfolio.methods.common.programs import GROWTH, sharp_bound
from cvarlib_portfolio.methods.pairs.check.floors import PairFloors
from cvarlib_portfolio.methods.rounding.check.rounded import OnNodes, Rounding
from cvarlib_portfolio.methods.rounding.search.knots import prove_lower
from cvarlib_portfolio.methods.rounding.search.upper import prove_upper

# In cells: the first grid, the largest, and the largest whose LPs take no noticeable time.
FIRST_CELLS, MOST_CELLS, CHEAP_CELLS = 1500, 1_000_000, 5000
# Fewer nodes for each risk cannot tell its body from its tail.
FEWEST_NODES = 4
MOST_NODES = 2048
# The work that one bound may take (see `Incumbent.work`): with no rtol, and with one. They last
# about five seconds and about three minutes.
BUDGET, BUDGET_FOR_RTOL = 1.5e7, 6e8
# A grid is planned to need at least so many LPs, for the one before may have stopped early.
USUAL_LPS = {"lower": 40, "upper": 10}
# The most by which the cells grow from one grid to the next, so that each starts from a good t.
LARGEST_STEP = 8


def solve_on_finer_nodes(best: Incumbent) -> None:
    """Go on until the bracket is narrow enough, stops closing, or no finer grid is in the budget."""
    budget = BUDGET_FOR_RTOL if best.rtol else BUDGET
    floors = next((proof for proof in best.offered if isinstance(proof, PairFloors)), None)
    count, gap = _finest(best, FIRST_CELLS), inf
    while count:
        cells, work_before, last_gap = _cells(best, count), best.work, gap
        with suppress(SolverError):
            gap = abs(best.value - solve_on_nodes(best, count, floors)) / best.size
        if best.is_within(ENOUGH if cells > CHEAP_CELLS else FINE):
            return
        # Where no law can follow the proof, the gap stops closing.
        is_stuck = last_gap - gap < max(ENOUGH / 5, gap / 10)
        if is_stuck and not best.rtol and cells > 4 * CHEAP_CELLS:
            return
        work = max(best.work - work_before, USUAL_LPS[best.side] * cells**GROWTH)
        affordable = (max(budget - best.work, 0) / work) ** (1 / GROWTH)
        # If two more grids are needed, the first is kept small, to leave the work to the last.
        growth = affordable if affordable <= LARGEST_STEP else min(affordable / 4, LARGEST_STEP)
        # The gap falls with the square of the number of nodes.
        needed = _cells(best, 2 + 1.15 * count * (gap / (best.rtol or ENOUGH)) ** 0.5)
        count = _finest(best, min(cells * growth, max(needed, 2 * cells), MOST_CELLS))
        if _cells(best, count) < 1.3 * cells or best.is_out_of_time():
            return


def _cells(best: Incumbent, count: float) -> float:
    return prod(min(count, len(risk)) for risk in best.setting.risks)


def _finest(best: Incumbent, cells: float) -> int:
    """Return the most nodes for each risk that fit in so many cells, or 0 if too few would."""
    counts = range(FEWEST_NODES, MOST_NODES + 1)
    return max((count for count in counts if _cells(best, count) <= cells), default=0)


def solve_on_nodes(best: Incumbent, count: int, floors: PairFloors | None = None) -> float:
    """Offer a law and a proof. Return about what these nodes can prove, best or not."""
    # An LP need only be right to a small part of the gap that remains.
    tolerance = max(abs(best.value - best.proved) / 200, 1e-7 * best.size)
    with suppress(SolverError):
        offer_checkerboard(best, count, tolerance)
    if best.is_within(FINE):
        return best.proved
    return (
        prove_lower(best, count, floors)
        if best.side == "lower"
        else prove_upper(best, count, tolerance)
    )


def solve_exactly(best: Incumbent) -> None:
    """Solve the problem on the grid of the risks' own atoms, where nothing is rounded."""
    risks = best.setting.risks
    nodes = tuple(risk.mean for risk in risks)
    problem = Rounding(best.setting, nodes, 1, upwards=True).problem
    rtol = best.rtol or (FINE / 100 if prod(problem.shape) <= CHEAP_CELLS else FINE)
    found = sharp_bound(best, problem, rtol / 2)
    best.offer_proof(OnNodes(nodes, 1, found.certificate))
    is_whole = best.setting.assumption.fits_grid and problem.shape == tuple(map(len, risks))
    if found.pmf is not None and is_whole:
        cuts = tuple(np.arange(len(risk)) for risk in risks)
        best.offer_law(Checkerboard(cuts, found.pmf, found.t))
