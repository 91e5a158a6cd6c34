"""The direction of one step: Mehrotra's predictor and corrector, with one factorisation."""

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.lp.interior.kernels import vectors
from cvarlib.lp.interior.normal import NormalMatrix
from cvarlib.lp.interior.working_set import WorkingSet
from cvarlib.lp.interior.workspace import Workspace

# Each costs several passes over the grid. Any residual that remains goes into the next step's.
MAX_REFINEMENTS = 25


class Newton:
    """Solves A (x + dx) = b, A' dy + ds = dual_residual and s dx + x ds = mu weights - x s.

    Call `predict`, `correct` and `refine` in turn. Then `dx`, `dy` and `ds` are the direction.
    """

    def __init__(
        self, rows: WorkingSet, x: Array, s: Array, dual_residual: Array, workspace: Workspace
    ) -> None:
        self._rows, self._x, self._s, self._residual = rows, x, s, dual_residual
        self.theta = np.divide(x, s, out=rows.vector())
        self.normal = NormalMatrix(rows, self.theta, workspace)

    def predict(self) -> float:
        """Return the gap after a step towards x s = 0 that ignores the cells' dual residual."""
        rows, slacks = self._rows, slice(self._rows.cells, None)
        right_side = rows.right_side.copy()
        right_side[rows.line_count :][rows.has_slack] -= self.theta[slacks] * self._residual[slacks]
        self.ds = rows.transposed_times(-self.normal.solve(right_side))
        self.ds[slacks] += self._residual[slacks]
        return vectors.predicted_gap(self._x, self._s, self.ds)

    def correct(self, mu: float, cell_weights: Array, slack_weight: float) -> None:
        """Aim at x s = mu weights, allowing for the predictor's dx ds."""
        rows, x, s, residual, target = self._rows, self._x, self._s, self._residual, self.ds
        weights = cell_weights, np.full(len(x) - rows.cells, slack_weight, float)
        for part, weight in zip((slice(rows.cells), slice(rows.cells, None)), weights, strict=True):
            vectors.turn_into_target(target[part], x[part], s[part], mu, weight, residual[part])
        # With dx = target - x + theta A' dy, this dy gives A (x + dx) = b.
        self.dy = self.normal.solve(rows.right_side - rows.times(target)[0])
        self.dx, self.ds = target, rows.transposed_times(-self.dy)
        vectors.turn_into_dx(self.dx, x, self.theta, self.ds, residual)

    def refine(self, primal_residual: Array, tolerance: float) -> tuple[Array, Array]:
        """Bring A dx closer to the residual by conjugate gradients. Return `rows.times(dx)`.

        Near the optimum the factorisation cannot tell apart rows that differ by very little mass.
        """
        # A step leaves a twentieth of the residual at best, so three digits of it are plenty.
        enough = max(tolerance, 1e-3 * np.abs(primal_residual).max())
        search, size = np.zeros_like(self.dy), 1.0
        for remaining in reversed(range(MAX_REFINEMENTS + 1)):
            product, change = self._rows.times(self.dx)
            error = primal_residual - product
            if not remaining or np.abs(error).max() < enough:
                break
            correction = self.normal.solve(error)
            last_size, size = size, float(error @ correction)
            if not size:  # the preconditioner maps the residual to 0, so no step can reduce it
                break
            search = correction + size / last_size * search
            prices = self._rows.transposed_times(search)
            move = self.theta * prices
            length = (error @ search) / (move @ prices)
            self.dx += length * move
            self.dy += length * search
            self.ds -= length * prices
        return product, change
