"""The direction of one step: Mehrotra's predictor and corrector, with one factorisation."""

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.lp.interior.kernels import vectors
from cvarlib.lp.interior.normal import NormalMatrix
from cvarlib.lp.interior.rows import Rows
from cvarlib.lp.interior.workshop import Workshop

MAX_REFINEMENTS = 25


class Newton:
    """Solves A (x + dx) = b, A' dy + ds = owed and s dx + x ds = mu weights - x s, roughly.

    Call `predict`, `correct` and `refine` in turn. Then `dx`, `dy` and `ds` are the direction.
    """

    def __init__(self, rows: Rows, x: Array, s: Array, owed: Array, workshop: Workshop) -> None:
        self._rows, self._x, self._s, self._owed = rows, x, s, owed
        self.theta = np.divide(x, s, out=rows.vector())
        self.normal = NormalMatrix(rows, self.theta, workshop)

    def predict(self) -> float:
        """Aim at x s = 0, ignoring what cells are owed. Return the gap that this reaches."""
        rows, slacks = self._rows, slice(self._rows.cells, None)
        miss = rows.right_side.copy()
        miss[rows.line_count :][rows.has_slack] -= self.theta[slacks] * self._owed[slacks]
        self.ds = rows.transposed_times(-self.normal.solve(miss))
        self.ds[slacks] += self._owed[slacks]
        return vectors.predict(self._x, self._s, self.ds)

    def correct(self, mu: float, cell_weights: Array, slack_weight: float) -> None:
        """Aim at x s = mu weights, allowing for the predictor's dx ds."""
        rows, x, s, owed, aim = self._rows, self._x, self._s, self._owed, self.ds
        weights = cell_weights, np.full(len(x) - rows.cells, slack_weight, float)
        for part, weight in zip((slice(rows.cells), slice(rows.cells, None)), weights, strict=True):
            vectors.turn_into_aim(aim[part], x[part], s[part], mu, weight, owed[part])
        # With dx = aim - x + theta A' dy, this dy gives A (x + dx) = b.
        self.dy = self.normal.solve(rows.right_side - rows.times(aim)[0])
        self.dx, self.ds = aim, rows.transposed_times(-self.dy)
        vectors.turn_into_dx(self.dx, x, self.theta, self.ds, owed)

    def refine(self, miss: Array, leeway: float) -> tuple[Array, Array]:
        """Bring A dx closer to `miss` by conjugate gradients. Return `rows.times(dx)`.

        Near the optimum the factorisation loses the rows that differ by very little mass.
        """
        enough = max(leeway, 1e-3 * np.abs(miss).max())
        search, size = np.zeros_like(self.dy), 1.0
        for remaining in reversed(range(MAX_REFINEMENTS + 1)):
            reached, change = self._rows.times(self.dx)
            error = miss - reached
            if not remaining or np.abs(error).max() < enough:
                break
            correction = self.normal.solve(error)
            last_size, size = size, float(error @ correction)
            search = correction + size / last_size * search
            prices = self._rows.transposed_times(search)
            move = self.theta * prices
            length = (error @ search) / (move @ prices)
            self.dx += length * move
            self.dy += length * search
            self.ds -= length * prices
        return reached, change
