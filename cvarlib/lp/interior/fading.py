"""Let go of the rows that hardly steer the path, without a jolt.

Such a row leaves the normal matrix at once. Its multiplier stays in the reduced costs and in the
bound, and each later step takes off as much of it as the step is long.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from cvarlib.core.grid import EPSILON, Array, Indices
from cvarlib.lp.interior.normal import NormalMatrix
from cvarlib.lp.interior.rows import Rows

# A row is idle if its leverage is below this. A binding row's is 1, and a distant row's 0.
LEAST_LEVERAGE = 0.2
# The same where the rows are so many that they take most of a step's time.
LEAST_DEAR_LEVERAGE = 0.4


@dataclass(frozen=True, eq=False)
class Fading:
    """The sorted flat positions of rows that were let go, their multipliers and their limits."""

    positions: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    limits: Array = field(default_factory=lambda: np.zeros(0))

    def scaled(self, factor: float) -> "Fading":
        kept = factor * np.abs(self.multipliers) > EPSILON / 1000
        return Fading(self.positions[kept], factor * self.multipliers[kept], self.limits[kept])

    def joined(self, rows: Rows, y: Array, gone: Indices) -> "Fading":
        """Add the held rows at the indices `gone`."""
        positions, signs = np.r_[self.positions, rows.positions[gone]], rows.signs[gone]
        multipliers = np.r_[self.multipliers, signs * y[rows.line_count + gone]]
        limits = np.r_[self.limits, signs * rows.right_side[rows.line_count + gone]]
        order = np.argsort(positions, kind="stable")
        return Fading(positions[order], multipliers[order], limits[order])


def idle_rows(rows: Rows, normal: NormalMatrix, theta: Array, *, are_cheap: bool) -> Indices:
    """Return the indices of the idle ones among the held rows."""
    root = np.zeros(len(rows.keys))
    root[rows.has_slack] = np.sqrt(theta[rows.cells :])
    inverse = normal.held_inverse()
    inverse *= root
    inverse *= root[:, None]
    # The diagonal is 1 less each row's leverage. Of two twins only one is idle, so take the idlest
    # row, update the others, and repeat: that is Cholesky's method with pivoting.
    least = LEAST_LEVERAGE if are_cheap else LEAST_DEAR_LEVERAGE
    _, order, count, _ = lapack.dpstrf(inverse, tol=1 - least, lower=True, overwrite_a=True)
    return order[:count] - 1
