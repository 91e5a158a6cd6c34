"""Mehrotra's predictor-corrector method for min c . x, A x = b, x >= 0, while A gains rows.

The central path is weighted: x_i s_i = mu for a cell, but a large multiple of mu for a slack.
Otherwise a million cells would press the iterate flat against a few hundred rows, and it would
run into every row next to them.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array, Indices
from cvarlib.lp.interior.lookout import Lookout
from cvarlib.lp.interior.normal import NormalMatrix
from cvarlib.lp.interior.rows import Rows

# The weight of all slacks together, relative to all cells. More gives fewer rows and more steps.
SLACKS_SHARE = 0.25
TO_BOUNDARY = 0.95
MAX_REFINEMENTS = 12

# Cells with less than this share of the average probability get a lower weight.
LIGHT = 1e-3


class Path:
    """The iterate (x, y, s). On the cells, s = cost - A' y holds from the start."""

    def __init__(
        self, rows: Rows, cost: Array, enforced: Indices, near: Array | None, leeway: float
    ) -> None:
        self.rows, self.cells, self._leeway = rows, rows.cells, leeway
        pmf = grid.outer(np.multiply, rows.constraints.weights)
        # A cell that can hold next to nothing would need a huge reduced cost to weigh in fully.
        is_even = pmf.min() * self.cells >= LIGHT
        self._cell_weights = 1.0 if is_even else np.minimum(pmf.ravel() * self.cells / LIGHT, 1)
        self._cells_weight = float(np.mean(self._cell_weights)) * self.cells
        if near is not None:
            pmf = (pmf + 2 * np.maximum(near, 0)) / 3
        self._lookout = Lookout(rows.constraints, pmf, enforced, leeway)
        # Pricing the total mass below the least cost makes every reduced cost positive.
        cost, pmf = cost.ravel(), pmf.ravel()
        price = cost.min() - max(np.abs(cost - cost @ pmf) @ pmf / 3, 1e-9)
        self.y = np.zeros(len(rows.right_side))
        self.y[len(rows.lines) - 1 : rows.line_count : len(rows.lines)] = price
        slacks, _ = self._lookout.release(rows.keys[rows.has_slack])
        mu = (cost - price) @ pmf / self._cells_weight
        self.x = np.concatenate([pmf, slacks])
        self.s = np.concatenate([cost - price, mu * self._slack_weight(len(slacks)) / slacks])
        self.gap = float(self.x @ self.s)
        self._miss = rows.right_side - rows.times(self.x)[0]

    @property
    def pmf(self) -> Array:
        return self.x[: self.cells].reshape(self.rows.shape)

    def is_feasible(self) -> bool:
        rows = self.rows
        on_lines = self._miss[: rows.line_count].reshape(rows.shape[0], -1).cumsum(axis=0)
        held = self._miss[rows.line_count :]
        worst = np.abs(np.r_[on_lines.ravel(), held[~rows.has_slack]]).max()
        short = (held[rows.has_slack] - self.x[self.cells :]).max(initial=0)
        return max(worst, short) <= 10 * self._leeway and self._lookout.sees_no_violation()

    def step(self, mapper: Callable[..., Iterator]) -> None:
        """Take one predictor-corrector step, and hold the rows that were in its way."""
        x, s, cells = self.x, self.s, self.cells
        theta = x / s
        normal = NormalMatrix(self.rows, theta, mapper)
        residual = self.y[self.rows.line_count :][self.rows.has_slack] - s[cells:]

        # The predictor aims at x s = 0. How far it gets sets the corrector's aim.
        dx, _, ds = self._direction(normal, theta, residual, None)
        primal, dual = _reach(x, dx), _reach(s, ds)
        predicted = self.gap + primal * (dx @ s) + dual * (x @ ds) + primal * dual * (dx @ ds)
        sigma = max((predicted / self.gap) ** 2, 0.05)
        mu = sigma * self._mu()
        aim = np.multiply(dx, ds, out=dx)
        aim[:cells] -= mu * self._cell_weights
        aim[cells:] -= mu * self._slack_weight(len(x) - cells)
        aim /= -s
        dx, dy, ds = self._direction(normal, theta, residual, aim)
        reached, change = self._refine(normal, theta, dx, dy, ds)

        primal, dual = _reach(x, dx, TO_BOUNDARY), _reach(s, ds, TO_BOUNDARY)
        taken, blockers = self._lookout.advance(change, primal, most=60 + (len(x) - cells) // 3)
        # A dual that runs ahead of a blocked primal strands it far from the central path.
        dual = min(dual, max(taken, dual * taken / primal))
        self._miss -= taken * reached
        dx *= taken
        ds *= dual
        # A fresh x, because the caller may still hold the last law.
        self.x = np.add(dx, x, out=dx)
        self.y += dual * dy
        s += ds
        self.gap = float(self.x @ s)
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
        duals = self._mu() * self._slack_weight(len(self.x) - cells + len(keys)) / slacks
        among_slacks = cells + np.searchsorted(old.keys[old.has_slack], keys)
        among_rows = np.searchsorted(old.keys, keys)
        self.x = np.insert(self.x, among_slacks, slacks)
        self.s = np.insert(self.s, among_slacks, duals)
        self.y = np.insert(self.y, old.line_count + among_rows, 0)
        self._miss = np.insert(self._miss, old.line_count + among_rows, shifts)
        self.rows = Rows(old.constraints, old.lines, np.insert(old.keys, among_rows, keys))
        self.gap += float(slacks @ duals)

    def _mu(self) -> float:
        slacks = len(self.x) - self.cells
        return self.gap / (self._cells_weight + slacks * self._slack_weight(slacks))

    def _slack_weight(self, slacks: int) -> float:
        return max(1, SLACKS_SHARE * self._cells_weight / max(slacks, 300))


def _reach(point: Array, direction: Array, share: float = 1.0) -> float:
    """Return `share` of the step to the boundary of point >= 0, or 1 if that is less."""
    return share / max(-(direction / point).min(), share)
