"""Find good checkerboard laws, by LPs on a grid of bins."""

from contextlib import suppress

import numpy as np

from cvarlib.core import grid
from cvarlib.core.errors import SolverError
from cvarlib.core.grid import Array
from cvarlib.core.problem import Problem, candidate_laws
from cvarlib.core.repair import Repair
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.methods.checkerboard.check.lattice import Lattice
from cvarlib_portfolio.methods.checkerboard.check.law import Checkerboard
from cvarlib_portfolio.methods.checkerboard.check.partition import Partition, between_levels
from cvarlib_portfolio.methods.checkerboard.search.bins import bin_starts
from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.nodes import cuts_at
from cvarlib_portfolio.methods.common.programs import Programs, sharp_bound
from cvarlib_portfolio.methods.named.search import size_for

# A secant search finds the best t to within the tolerance in three or four.
MAX_LPS = 5
# The share of a band's width that the LP may use. The rest is for what happens between levels.
USED = 0.75


def partition_for(best: Incumbent, count: int) -> Partition | None:
    """Return about `count` bins for each risk, or None if no law on them could be proved."""
    setting, top = best.setting, best.top
    nodes = bin_starts(setting.risks, best.alpha, best.t, top, count)
    partition = Partition(
        setting, [cuts_at(*pair) for pair in zip(setting.risks, nodes, strict=True)]
    )
    if not any(map(partition.needs_care, setting.assumption.binding)):
        return partition
    # A band is kept between the levels only if no bin holds much mass.
    nodes = bin_starts(setting.risks, best.alpha, best.t, top, count // 2 + 1)
    levels = np.linspace(0, 1, count // 2 + 1)[1:-1]
    cuts = [
        cuts_at(x, np.r_[at, x.quantile(levels)])
        for x, at in zip(setting.risks, nodes, strict=True)
    ]
    return partition if (partition := Partition(setting, cuts)).centre is not None else None


def offer_checkerboard(best: Incumbent, count: int, tolerance: float) -> None:
    """Offer the best law on about `count` bins for each risk, if any such law can be proved."""
    if not best.setting.assumption.fits_grid or (partition := partition_for(best, count)) is None:
        return
    centre, problem = partition.centre, partition.problem(_limits(partition))
    size = 2 if centre is None else max(size_for(centre, len(partition.cuts), 1), 2)
    if best.side == "lower":
        with suppress(SolverError):  # the laws so far have been offered, and a proof may follow
            _descend(best, partition, problem, size, tolerance)
    elif (found := sharp_bound(best, problem, tolerance / best.size)).pmf is not None:
        best.offer_law(Checkerboard(partition.cuts, found.pmf, found.t, size))


def _limits(partition: Partition) -> dict[str, Array]:
    limits = partition.setting.assumption.limits(partition.levels)
    for edge in filter(partition.needs_care, partition.setting.assumption.binding):
        centre = edge.centre.on_grid(partition.levels)
        if edge.is_survival:
            centre = grid.survival(grid.difference(centre))
        if isinstance(edge.centre, Empirical):
            room = edge.width or np.abs(limits[edge.side] - centre)
        else:
            room = max(edge.width - between_levels(len(partition.cuts)), edge.width / 2)
        limits[edge.side] = np.clip(centre + USED * (-room if edge.is_floor else room), 0, 1)
    return limits


def _descend(
    best: Incumbent, partition: Partition, problem: Problem, size: int, tolerance: float
) -> None:
    """Solve at the best t so far, and move t to beyond the VaR of the law found."""
    alpha, t, programs = best.alpha, best.t, Programs(best, problem)
    repair = Repair(problem.constraints, candidate_laws(problem))
    top, last = (t + best.value) / 2, None
    lattice = Lattice(partition, alpha, top)
    for _ in range(MAX_LPS):
        found = programs.solve(lattice.premiums(t) / (1 - alpha), tolerance)
        if (pmf := repair(found.pmf)) is None:
            return
        best.offer_law(Checkerboard(partition.cuts, pmf, top, size))
        total = lattice.total(pmf)
        move = total.cvar(alpha, is_above=True).t - t
        slope = 1 - total.weights[total.values > t].sum() / (1 - alpha)
        # The law follows t, so the step to its VaR falls short. A secant corrects that.
        is_curved = last is not None and (slope - last[1]) * (t - last[0]) > 0
        step = -slope * (t - last[0]) / (slope - last[1]) if last and is_curved else 2 * move
        step = float(np.clip(step, -10 * abs(move), 10 * abs(move)))
        if abs(slope * step) / 2 < tolerance:
            return
        last, t = (t, slope), min(t + step, top)
