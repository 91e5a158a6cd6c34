"""Mehrotra's predictor-corrector method for min c . x, A x = b, x >= 0, while A gains rows.

The central path is weighted: x_i s_i = mu w_i for a cell, but a large multiple of mu for a slack.
Otherwise a million cells would press the iterate flat against a few hundred rows, and it would
run into every row next to them.
"""

from dataclasses import dataclass

import numpy as np

from cvarlib.core.grid import Array, Indices
from cvarlib.lp.interior.frame import Frame
from cvarlib.lp.interior.lookout import Lookout
from cvarlib.lp.interior.normal import NormalMatrix
from cvarlib.lp.interior.rows import Rows

TO_BOUNDARY = 0.95
MAX_REFINEMENTS = 25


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

    @property
    def gap(self) -> float:
        return float(self.x @ self.s)


class Path:
    """The iterate (x, y, s). On the cells, s = cost - A' y holds throughout.

    A step makes new arrays, because the caller may keep the old ones.
    """

    def __init__(self, frame: Frame, start: Point, tolerance: float) -> None:
        self._frame, self._start, self._tolerance = frame, start, tolerance
        self.rows, self.cells = start.rows, start.rows.cells
        self.x, self.y, self.s, self.gap = start.x, start.y, start.s, start.gap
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
        start, left = self._start, self._lookout.left
        return Point(
            self.rows, self.x, self.y, self.s, start.unit, start.shift, left, start.lean_rows
        )

    @property
    def dual(self) -> float:
        """The bound that y gives. A new row's multiplier may still price its other side."""
        rows = self.rows
        wrong = np.maximum(-self.y[rows.line_count :], 0) * rows.has_slack
        return float(rows.right_side @ self.y - wrong @ self._frame.width.ravel()[rows.positions])

    def is_feasible(self) -> bool:
        rows = self.rows
        on_lines = self._miss[: rows.line_count].reshape(rows.shape[0], -1).cumsum(axis=0)
        held = self._miss[rows.line_count :]
        worst = np.abs(np.r_[on_lines.ravel(), held[~rows.has_slack]]).max()
        short = (held[rows.has_slack] - self.x[self.cells :]).max(initial=0)
        return max(worst, short) <= 10 * self._leeway and self._lookout.sees_no_violation()

    def step(self) -> None:
        """Take one predictor-corrector step, and hold the rows that were in its way."""
        x, s, cells, frame = self.x, self.s, self.cells, self._frame
        theta, slacks = x / s, len(x) - cells
        normal = NormalMatrix(self.rows, theta, frame.mapper)
        residual = self.y[self.rows.line_count :][self.rows.has_slack] - s[cells:]

        # The predictor aims at x s = 0. How far it gets sets the corrector's aim.
        dx, _, ds = self._direction(normal, theta, residual, None)
        primal, dual = _reach(x, dx), _reach(s, ds)
        predicted = self.gap + primal * (dx @ s) + dual * (x @ ds) + primal * dual * (dx @ ds)
        # A gap far below the tolerance only costs the digits that feasibility still needs.
        least_sigma = min(max(0.3 * self._tolerance / self.gap, 0.05), 1)
        sigma = max(float(predicted / self.gap) ** 2, least_sigma)
        mu = sigma * self._mu()
        aim = np.multiply(dx, ds, out=dx)
        np.subtract(mu * frame.cell_weights, aim[:cells], out=aim[:cells])
        aim[cells:] = mu * frame.slack_weight(slacks) - aim[cells:]
        aim /= s
        dx, dy, ds = self._direction(normal, theta, residual, aim)
        reached, change = self._refine(normal, theta, dx, dy, ds)

        primal, dual = _reach(x, dx, TO_BOUNDARY), _reach(s, ds, TO_BOUNDARY)
        taken, blockers = self._lookout.advance(change, primal, slacks)
        # A dual that runs ahead of a blocked primal strands it far from the central path.
        dual = min(dual, max(taken, dual * taken / primal))
        self._miss -= taken * reached
        dx *= taken
        ds *= dual
        self.x, self.y, self.s = np.add(dx, x, out=dx), self.y + dual * dy, np.add(ds, s, out=ds)
        self.gap = float(self.x @ self.s)
        if len(blockers):
            self._hold(blockers)

    def _direction(
        self, normal: NormalMatrix, theta: Array, residual: Array, aim: Array | None
    ) -> tuple[Array, Array, Array]:
        """Solve A (x + dx) = b, A' dy + ds = residual and x + dx + theta ds = aim (None for 0)."""
        rows, cells = self.rows, self.cells
        miss = rows.right_side.copy() if aim is None else rows.right_side - rows.times(aim)[0]
        miss[rows.line_count :][rows.has_slack] -= theta[cells:] * residual
        dy = normal.solve(miss)
        ds = rows.transposed_times(-dy)
        ds[cells:] += residual
        dx = theta * ds
        dx += self.x
        return np.subtract(0 if aim is None else aim, dx, out=dx), dy, ds

    def _refine(
        self, normal: NormalMatrix, theta: Array, dx: Array, dy: Array, ds: Array
    ) -> tuple[Array, Array]:
        """Mend a direction in place by conjugate gradients. Return `rows.times(dx)`.

        Near the optimum the factorisation loses the rows that differ by very little mass.
        """
        enough = max(self._leeway, 1e-3 * np.abs(self._miss).max())
        search, size = np.zeros_like(dy), 1.0
        for remaining in reversed(range(MAX_REFINEMENTS + 1)):
            reached, change = self.rows.times(dx)
            error = self._miss - reached
            if not remaining or np.abs(error).max() < enough:
                break
            correction = normal.solve(error)
            last_size, size = size, error @ correction
            search = correction + size / last_size * search
            prices = self.rows.transposed_times(search)
            move = theta * prices
            length = (error @ search) / (move @ prices)
            dx += length * move
            dy += length * search
            ds -= length * prices
        return reached, change

    def _hold(self, keys: Indices) -> None:
        """Add rows, each with its present room as slack and with a multiplier of zero."""
        old, cells = self.rows, self.cells
        keys = np.sort(keys)
        slacks, shifts = self._lookout.release(keys)
        duals = self._mu() * self._frame.slack_weight(len(self.x) - cells + len(keys)) / slacks
        among_slacks = cells + np.searchsorted(old.keys[old.has_slack], keys)
        among_rows = np.searchsorted(old.keys, keys)
        self.x = np.insert(self.x, among_slacks, slacks)
        self.s = np.insert(self.s, among_slacks, duals)
        self.y = np.insert(self.y, old.line_count + among_rows, 0)
        self._miss = np.insert(self._miss, old.line_count + among_rows, shifts)
        self.rows = Rows(old.constraints, old.lines, np.insert(old.keys, among_rows, keys))
        self.gap += float(slacks @ duals)

    def _mu(self) -> float:
        slacks, frame = len(self.x) - self.cells, self._frame
        return self.gap / (frame.cells_weight + slacks * frame.slack_weight(slacks))


def _reach(point: Array, direction: Array, share: float = 1.0) -> float:
    """Return `share` of the step to the boundary of point >= 0, or 1 if that is less."""
    return share / max(-(direction / point).min(), share)
