"""Mehrotra's predictor-corrector method for min c . x, A x = b, x >= 0, while A gains rows.

The central path is weighted: x_i s_i = mu w_i for a cell, but a large multiple of mu for a slack.
Otherwise a million cells would press the iterate flat against a few hundred rows, and it would
run into every row next to them.
"""

from dataclasses import dataclass, field

import numpy as np

from cvarlib.core.grid import Array, Indices
from cvarlib.lp.interior.fading import Fading, idle_rows
from cvarlib.lp.interior.frame import Frame
from cvarlib.lp.interior.kernels import vectors
from cvarlib.lp.interior.lookout import Lookout
from cvarlib.lp.interior.newton import Newton
from cvarlib.lp.interior.rows import Rows

TO_BOUNDARY = 0.95
# Idle rows are let go whenever the rows have become this many times as numerous, and are not few.
PILE_UP = 1.2
FEW_ROWS = 200


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate. The watched rows are still widened by `left * shift`.

    y, s and the duality gap are in multiples of `unit`, the cost that the path counts as 1.
    `lean_rows` is how many rows were held when idle ones were last let go.
    """

    rows: Rows
    x: Array
    y: Array
    s: Array
    unit: float
    shift: Array
    left: float = 1.0
    lean_rows: int = 0
    fading: Fading = field(default_factory=Fading)

    @property
    def gap(self) -> float:
        return float(self.x @ self.s)


class Path:
    """The iterate (x, y, s). On the cells, s is the cost less what y and `fading` charge.

    A step makes new arrays, because the caller may keep the old ones.
    """

    def __init__(self, frame: Frame, start: Point, tolerance: float) -> None:
        self._frame, self._tolerance = frame, tolerance
        self.unit, self._shift = start.unit, start.shift
        self.rows, self.cells = start.rows, start.rows.cells
        self.x, self.y, self.s, self.gap = start.x, start.y, start.s, start.gap
        self._fading, self._lean_rows = start.fading, start.lean_rows
        self._leeway = frame.leeway(tolerance)
        reached, masses = self.rows.times(self.x)
        self._miss = self.rows.right_side - reached
        self._lookout = Lookout(frame, masses, start.shift, start.left, self._leeway)
        self._lookout.release(self.rows.keys[self.rows.has_slack])

    @property
    def pmf(self) -> Array:
        return self.x[: self.cells].reshape(self.rows.shape)

    @property
    def point(self) -> Point:
        state = self.unit, self._shift, self._lookout.left, self._lean_rows, self._fading
        return Point(self.rows, self.x, self.y, self.s, *state)

    def multipliers(self) -> tuple[Indices, Array]:
        """Return rows and their multipliers, in the terms of `Constraints.dual_surface`."""
        positions, values = self.rows.multipliers(self.y)
        rows, row_of = np.unique(np.r_[positions, self._fading.positions], return_inverse=True)
        return rows, np.bincount(row_of, np.r_[values, self._fading.multipliers]).astype(float)

    @property
    def dual(self) -> float:
        """The bound that y gives. A new row's multiplier may still price its other side."""
        rows = self.rows
        wrong = np.maximum(-self.y[rows.line_count :], 0) * rows.has_slack
        paid = rows.right_side @ self.y + self._fading.limits @ self._fading.multipliers
        return float(paid - wrong @ self._frame.width.ravel()[rows.positions])

    def is_feasible(self) -> bool:
        rows = self.rows
        on_lines = self._miss[: rows.line_count].reshape(rows.shape[0], -1).cumsum(axis=0)
        held = self._miss[rows.line_count :]
        worst = np.abs(np.r_[on_lines.ravel(), held[~rows.has_slack]]).max()
        short = (held[rows.has_slack] - self.x[self.cells :]).max(initial=0)
        return max(worst, short) <= 10 * self._leeway and self._lookout.sees_no_violation()

    def step(self) -> None:
        """Take one predictor-corrector step, and hold the rows that were in its way."""
        x, s, rows, cells, frame = self.x, self.s, self.rows, self.cells, self._frame
        slacks = len(x) - cells
        # A whole step pays this into s: the fading prices, and what new rows' multipliers lack.
        owed = rows.prices(self._fading.positions, self._fading.multipliers)
        owed[cells:] = self.y[rows.line_count :][rows.has_slack] - s[cells:]
        newton = Newton(rows, x, s, owed, frame.workshop)
        # A gap far below the tolerance only costs the digits that feasibility still needs.
        least_sigma = min(max(0.3 * self._tolerance / self.gap, 0.05), 1)
        sigma = max((newton.predict() / self.gap) ** 2, least_sigma)
        newton.correct(sigma * self._mu(), frame.cell_weights, frame.slack_weight(slacks))
        reached, change = newton.refine(self._miss, self._leeway)

        dx, dy, ds = newton.dx, newton.dy, newton.ds
        primal, dual = vectors.reach(x, dx, TO_BOUNDARY), vectors.reach(s, ds, TO_BOUNDARY)
        taken, blockers = self._lookout.advance(change, primal, slacks)
        # A dual that runs ahead of a blocked primal strands it far from the central path.
        dual = min(dual, max(taken, dual * taken / primal))
        self._miss -= taken * reached
        vectors.turn_into_point(dx, taken, x)
        vectors.turn_into_point(ds, dual, s)
        self.x, self.y, self.s, self.gap = dx, self.y + dual * dy, ds, float(dx @ ds)
        if not 0 < self.gap < np.inf:
            raise FloatingPointError(f"the duality gap is {self.gap}")
        self._fading = self._fading.scaled(1 - dual)
        if slacks > max(PILE_UP * self._lean_rows, FEW_ROWS):
            are_cheap = slacks < frame.cheap_rows
            self._let_go(idle_rows(rows, newton.normal, newton.theta, are_cheap=are_cheap))
        if len(blockers):
            self._hold(blockers)

    def _let_go(self, idle: Indices) -> None:
        """Watch the held rows at some indices instead."""
        old, cells = self.rows, self.cells
        # A new row's multiplier may still price its other side.
        gone = idle[self.y[old.line_count + idle] > 0]
        among_slacks, at = old.has_slack.cumsum()[gone] - 1, old.line_count + gone
        x, s = self.x[cells:], self.s[cells:]
        self._lookout.watch(old.keys[gone], x[among_slacks] - self._miss[at])
        self._fading = self._fading.joined(old, self.y, gone)
        self.gap -= float(x[among_slacks] @ s[among_slacks])
        self.y, self._miss = np.delete(self.y, at), np.delete(self._miss, at)
        self._change_rows(np.delete(old.keys, gone), *np.delete([x, s], among_slacks, axis=1))
        self._lean_rows = int(self.rows.has_slack.sum())

    def _hold(self, keys: Indices) -> None:
        """Add rows, each with its present room as slack and with a multiplier of zero."""
        old, cells = self.rows, self.cells
        keys = np.sort(keys)
        slacks, shifts = self._lookout.release(keys)
        duals = self._mu() * self._frame.slack_weight(len(self.x) - cells + len(keys)) / slacks
        among_slacks = np.searchsorted(old.keys[old.has_slack], keys)
        among_rows = np.searchsorted(old.keys, keys)
        x = np.insert(self.x[cells:], among_slacks, slacks)
        s = np.insert(self.s[cells:], among_slacks, duals)
        self.y = np.insert(self.y, old.line_count + among_rows, 0)
        self._miss = np.insert(self._miss, old.line_count + among_rows, shifts)
        self._change_rows(np.insert(old.keys, among_rows, keys), x, s)
        self.gap += float(slacks @ duals)

    def _change_rows(self, keys: Indices, slacks: Array, duals: Array) -> None:
        self.rows = rows = Rows(self.rows.constraints, self.rows.lines, keys)
        self.x = np.concatenate([self.x[: self.cells], slacks], out=rows.vector())
        self.s = np.concatenate([self.s[: self.cells], duals], out=rows.vector())

    def _mu(self) -> float:
        slacks, frame = len(self.x) - self.cells, self._frame
        return self.gap / (frame.cells_weight + slacks * frame.slack_weight(slacks))
