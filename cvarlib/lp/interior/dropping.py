"""Drop from the working set the inequalities that hardly affect the Newton direction.

Setting a dropped row's multiplier to zero would make some reduced costs negative. So it stays in
them and in the bound, as a dual residual, and a dual step of length a leaves 1 - a of it.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from cvarlib.core.grid import EPSILON, Array, Indices
from cvarlib.lp.interior.normal import NormalMatrix
from cvarlib.lp.interior.working_set import WorkingSet

# A binding row's leverage is 1 and a distant row's 0. A higher threshold gives fewer rows but more
# steps, as dropped rows come back, so it pays only where the rows take most of a step's time.
LEAST_LEVERAGE = 0.2
LEAST_LEVERAGE_OF_MANY = 0.4
# Costs are at most 1, so a multiplier below this changes no reduced cost that matters.
NEGLIGIBLE = EPSILON / 1000


@dataclass(frozen=True, eq=False)
class DroppedRows:
    """The sorted flat positions of dropped rows, their remaining multipliers and their limits."""

    positions: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    limits: Array = field(default_factory=lambda: np.zeros(0))

    def scaled(self, factor: float) -> "DroppedRows":
        kept = factor * np.abs(self.multipliers) > NEGLIGIBLE
        return DroppedRows(self.positions[kept], factor * self.multipliers[kept], self.limits[kept])

    def extended(self, rows: WorkingSet, y: Array, indices: Indices) -> "DroppedRows":
        """Add the single rows at some indices."""
        positions, signs = np.r_[self.positions, rows.positions[indices]], rows.signs[indices]
        multipliers = np.r_[self.multipliers, signs * y[rows.line_count + indices]]
        limits = np.r_[self.limits, signs * rows.right_side[rows.line_count + indices]]
        order = np.argsort(positions, kind="stable")
        return DroppedRows(positions[order], multipliers[order], limits[order])


def low_leverage_rows(
    rows: WorkingSet, normal: NormalMatrix, theta: Array, *, are_cheap: bool
) -> Indices:
    """Return the indices, among the single rows, of inequalities that can be dropped together."""
    root = np.zeros(len(rows.keys))
    root[rows.has_slack] = np.sqrt(theta[rows.cells :])
    inverse = normal.inverse_factor()
    leverages = 1 - root**2 * np.einsum("ij,ij->j", inverse, inverse)
    least = LEAST_LEVERAGE if are_cheap else LEAST_LEVERAGE_OF_MANY
    low = np.flatnonzero(leverages < least)
    if not len(low):
        return low
    # Two nearly parallel rows share their leverage, and dropping one raises the other's. So take
    # the lowest, update the rest, and repeat: that is Cholesky's method with pivoting.
    scaled = inverse[:, low] * root[low]
    _, order, count, _ = lapack.dpstrf(scaled.T @ scaled, tol=1 - least, lower=True)
    return low[order[:count] - 1]
