"""Find good checkerboard laws, by LPs on a grid of bins."""

from collections.abc import Iterable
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
USED = 0.85


def partition_for(best: Incumbent, count: int) -> Partition | None:
    """Return about `count` bins for each risk, or None if no law on them could be proved."""
    setting, risks = best.setting, best.setting.risks

    def cut_at(starts: Iterable[Array]) -> Partition:
        return Partition(setting, [cuts_at(*pair) for pair in zip(risks, starts, strict=True)])

    partition = cut_at(bin_starts(risks, best.alpha, best.t, best.top, count))
    if not (bands := partition.unsure_bounds):
        return partition
    if partition.centre is None:
        return None
    if isinstance(partition.centre, Empirical):
        # Where the data's band has few levels, a law keeps to it best if it is cut at them.
        fixed = [1 - u[::-1] if bands[0].is_survival else u for u in bands[0].band().levels]
        if all(4 <= len(u) <= 3 * count for u in fixed):
            inner = (u[(u > 0) & (u < 1)] for u in fixed)
            chosen = (u[np.ceil(np.linspace(1, len(u) - 1, count - 1)).astype(int)] for u in inner)
            return cut_at(risk.quantile(u + 1e-12) for risk, u in zip(risks, chosen, strict=True))
    # Any other band is kept between the levels only if no bin holds much mass.
    starts = bin_starts(risks, best.alpha, best.t, best.top, count // 2 + 1)
    even = np.linspace(0, 1, count // 2 + 1)[1:-1]
    return cut_at(np.r_[at, risk.quantile(even)] for risk, at in zip(risks, starts, strict=True))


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
    for edge in partition.unsure_bounds:
        centre = edge.centre.on_grid(partition.levels)
        if edge.is_survival:
            centre = grid.survival(grid.difference(centre))
        if isinstance(edge.centre, Empirical):
            width = edge.width or np.abs(limits[edge.side] - centre)
        else:
            width = max(edge.width - between_levels(len(partition.cuts)), edge.width / 2)
        limits[edge.side] = np.clip(centre + USED * (-width if edge.is_floor else width), 0, 1)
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
