"""Find good checkerboard laws, by LPs on a grid of bins."""

import numpy as np

from cvarlib.bounds import upper_bound
from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.core.problem import Problem, plain_laws
from cvarlib.core.repair import Repair
from cvarlib.gridless.best import Best
from cvarlib.gridless.bins import bin_starts
from cvarlib.gridless.engine import Programs
from cvarlib.proofs.gridless.board import Board, between_levels
from cvarlib.proofs.gridless.checkerboard import Checkerboard, Lattice
from cvarlib.proofs.gridless.nodes import cuts_at

MAX_LPS = 5
# The share of a band's width that the LP may use. The rest is for what happens between levels.
USED = 0.75


def board_for(best: Best, count: int) -> Board | None:
    """Return about `count` bins for each risk, or None if no law on them could be proved."""
    setting, top = best.setting, (3 * best.t + best.value) / 4
    nodes = bin_starts(setting.risks, best.alpha, best.t, top, count)
    board = Board(setting, [cuts_at(*pair) for pair in zip(setting.risks, nodes, strict=True)])
    if not any(map(board.needs_care, setting.assumption.binding)):
        return board
    # A band is kept between the levels only if no bin holds much mass.
    nodes = bin_starts(setting.risks, best.alpha, best.t, top, count // 2 + 1)
    levels = np.linspace(0, 1, count // 2 + 1)[1:-1]
    cuts = [
        cuts_at(x, np.r_[at, x.quantile(levels)])
        for x, at in zip(setting.risks, nodes, strict=True)
    ]
    return board if (board := Board(setting, cuts)).centre is not None else None


def find_law(best: Best, board: Board, size: int, tolerance: float) -> None:
    """Offer the best law on a board. `size` is for evaluating a band's centre."""
    problem = board.problem(_limits(board))
    if best.side == "lower":
        _descend(best, board, problem, size, tolerance)
        return
    rtol, seconds = tolerance / best.size, max(best.seconds_left, 0)
    found = upper_bound(problem, best.alpha, rtol, time_limit=seconds, progress=False)
    best.lp_count += found.lp_count
    if found.pmf is not None:
        best.offer_law(Checkerboard(board.cuts, found.pmf, found.t, size))


def _limits(board: Board) -> dict[str, Array]:
    limits = board.setting.assumption.limits(board.levels)
    for edge in filter(board.needs_care, board.setting.assumption.binding):
        centre = edge.centre.on_grid(board.levels)
        if edge.is_survival:
            centre = grid.survival(grid.difference(centre))
        if edge.centre.name == "data":
            room = edge.width or np.abs(limits[edge.side] - centre)
        else:
            room = max(edge.width - between_levels(len(board.cuts)), edge.width / 2)
        limits[edge.side] = np.clip(centre + USED * (-room if edge.is_floor else room), 0, 1)
    return limits


def _descend(best: Best, board: Board, problem: Problem, size: int, tolerance: float) -> None:
    """Solve at the best t so far, and move t to beyond the VaR of the law found."""
    alpha, t, programs = best.alpha, best.t, Programs(best, problem)
    repair = Repair(problem.constraints, plain_laws(problem))
    top, last = (t + best.value) / 2, None
    lattice = Lattice(board, alpha, top)
    for _ in range(MAX_LPS):
        found = programs.solve(lattice.premiums(t) / (1 - alpha), tolerance)
        if (pmf := repair(found.pmf)) is None:
            return
        best.offer_law(Checkerboard(board.cuts, pmf, top, size))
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
