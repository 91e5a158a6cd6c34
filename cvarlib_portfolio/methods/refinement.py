"""Solve LPs on ever finer nodes. Each level gives a true bracket, and the t for the next."""

import time
from contextlib import suppress
from functools import cache
from math import inf, prod

from cvarlib.bounds import lower_bound, upper_bound
from cvarlib.core.errors import SolverError
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib_portfolio.methods.checkerboard.search.descent import find_law, partition_for
from cvarlib_portfolio.methods.common.incumbent import ENOUGH, FINE, Incumbent
from cvarlib_portfolio.methods.common.nodes import lay_nodes
from cvarlib_portfolio.methods.named.search import size_for
from cvarlib_portfolio.methods.rounding.check.rounded import OnNodes, Rounding
from cvarlib_portfolio.methods.rounding.search.knots import offsets_for, prove_lower

# In cells: the first grid, the largest, and the largest that is cheap.
FIRST_CELLS, MOST_CELLS, CHEAP_CELLS = 1500, 1_000_000, 5000
FEWEST_NODES = 4
# An LP's time grows about like this power of its cells, and a lower bound takes so many LPs.
GROWTH, LPS = 1.25, 65
# The most by which the cells grow from one level to the next.
LARGEST_STEP = 8


def solve_on_finer_nodes(best: Incumbent, most: int) -> None:
    """Go on until the bracket is narrow enough, stops closing, or no finer level fits the time."""

    def cells(count: float) -> float:
        return prod(min(count, len(risk)) for risk in best.setting.risks)

    def finest(limit: float) -> int:
        return max(
            (n for n in range(FEWEST_NODES, most + 1) if cells(n) <= limit), default=FEWEST_NODES
        )

    _load_engine()
    count, promise = finest(FIRST_CELLS), inf
    while True:
        began, solved, last_promise = time.monotonic(), best.lp_count, promise
        with suppress(SolverError):
            promise = abs(best.value - solve_on_nodes(best, count)) / best.size
        if best.is_within(ENOUGH if cells(count) > CHEAP_CELLS else FINE):
            return
        # Where no law can follow the proof, the gap stops closing.
        is_stuck = last_promise - promise < max(ENOUGH / 5, promise / 10)
        if is_stuck and not best.rtol and cells(count) > 4 * CHEAP_CELLS:
            return
        taken = time.monotonic() - began
        if best.side == "lower":  # a level that promises nothing leaves out most of its LPs
            taken *= max(0.7 * LPS / max(best.lp_count - solved, 1), 1)
        affordable = (0.75 * max(best.seconds_left, 0) / max(taken, 1e-3)) ** (1 / GROWTH)
        # A level in between says better what the last one can afford, and insures against it.
        growth = affordable if affordable <= LARGEST_STEP else min(affordable / 4, LARGEST_STEP)
        needed = cells(2 + 1.15 * count * (promise / (best.rtol or ENOUGH)) ** 0.5)
        finer = finest(min(cells(count) * growth, max(needed, 2 * cells(count)), MOST_CELLS))
        if finer == FEWEST_NODES or cells(finer) < 1.3 * cells(count):
            return
        count = finer


@cache
def _load_engine() -> None:
    """Solve a tiny problem, so that the compiler's time is not taken for that of a level."""
    lower_bound(Problem([Marginal([0, 1, 3])] * 3), 0.5, 0.1, solver="interior", progress=False)


def solve_on_nodes(best: Incumbent, count: int) -> float:
    """Offer a law and a proof. Return about what these nodes can prove, best or not."""
    setting = best.setting
    tolerance = max(abs(best.value - best.proved) / 200, 1e-7 * best.size)
    if (partition := partition_for(best, count)) is not None:
        size = (
            2
            if partition.centre is None
            else max(size_for(partition.centre, len(setting.risks), 1), 2)
        )
        with suppress(SolverError):
            find_law(best, partition, size, tolerance)
    if best.is_within(FINE):
        return best.proved
    if best.side == "lower":
        return prove_lower(best, count)
    nodes = lay_nodes(setting.risks, best.alpha, (3 * best.t + best.value) / 4, count)
    rounding = Rounding(setting, nodes, offsets_for(best, count), upwards=True)
    options = {"time_limit": max(best.seconds_left, 0), "progress": False}
    found = upper_bound(rounding.problem, best.alpha, tolerance / best.size, **options)  # type: ignore[arg-type]
    best.lp_count, best.solver = best.lp_count + found.lp_count, found.solver
    return best.offer_proof(OnNodes(nodes, rounding.offsets, found.certificate))
