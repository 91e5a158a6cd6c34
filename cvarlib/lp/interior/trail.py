"""Resume a path for a new cost, from one of the points that an earlier path left behind.

The last point of a path is too close to the boundary to move far. So a *trail* keeps points from
all along it, and the larger the change of cost, the earlier the point to go on from.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, lapack

from cvarlib.core.grid import Array
from cvarlib.lp.interior.frame import Frame
from cvarlib.lp.interior.normal import NormalMatrix
from cvarlib.lp.interior.path import Point
from cvarlib.lp.interior.rows import Rows

# A trail has at most so many points, each with a gap this many times less than the one before.
MOST_POINTS = 6
SPACING = 5
# A point can bear a change of cost that makes its gap this many times greater.
MOST_SETBACK = 10
# Letting idle rows go may make the gap this many times greater.
LEAN_SETBACK = 10
# A row is idle if its leverage is below this. A binding row's is 1, and a distant row's 0.
LEAST_LEVERAGE = 0.3


@dataclass(frozen=True, eq=False)
class Trail:
    """`gaps` are those of `points`, in the caller's unit of cost."""

    frame: Frame
    points: tuple[Point, ...] = ()
    gaps: tuple[float, ...] = ()

    def extended(self, point: Point, gap: float) -> "Trail":
        if self.gaps and self.gaps[-1] < SPACING * gap:
            return self
        # Resuming computes s anew, and needs only its rough size.
        points = (*self.points, replace(point, s=point.s.astype(np.float32)))
        return Trail(self.frame, points[-MOST_POINTS:], (*self.gaps, gap)[-MOST_POINTS:])

    def resume(self, cost: Array, unit: float) -> "tuple[Point, Trail] | None":
        """Return the latest point that can bear a new cost, and the trail that leads up to it."""
        for old, old_gap in zip(self.points[::-1], self.gaps[::-1], strict=True):
            point = repriced(old, cost, unit)
            if (gap := unit * point.gap) <= MOST_SETBACK * old_gap:
                if len(old.rows.keys) > 1.15 * old.lean_rows + 50:
                    point = lean(self.frame, old, cost, unit, LEAN_SETBACK * point.gap) or point
                count = sum(earlier > gap for earlier in self.gaps)
                return point, Trail(self.frame, self.points[:count], self.gaps[:count])
        return None


def repriced(point: Point, cost: Array, unit: float) -> Point:
    """Keep the law and the multipliers, but price the total mass so that s stays positive."""
    rows, scale = point.rows, point.unit / unit
    y, old = scale * point.y, np.multiply(scale, point.s, dtype=float)
    s = rows.transposed_times(-y)
    s[: rows.cells] += cost.ravel()
    s[rows.cells :] = old[rows.cells :]
    least = old[: rows.cells] / 2
    lift = (least - s[: rows.cells]).max()
    # The sum can round to less than `least`, where that is tiny.
    np.maximum(s[: rows.cells] + lift, least, out=s[: rows.cells])
    y[rows.total_mass] -= lift
    return replace(point, y=y, s=s, unit=unit)


def lean(frame: Frame, point: Point, cost: Array, unit: float, most_gap: float) -> Point | None:
    """Return the point repriced and without its idle rows, unless that sets it back too far."""
    if point.rows.has_slack.any():
        with suppress(np.linalg.LinAlgError):
            point = repriced(_without_idle_rows(frame, point), cost, unit)
            return point if point.gap <= most_gap else None
    return None


def _without_idle_rows(frame: Frame, point: Point) -> Point:
    """Let go of the rows that hardly steer the path, and pass their multipliers on to the rest."""
    rows, theta = point.rows, point.x / point.s
    normal = NormalMatrix(rows, theta, frame.mapper)
    with_slack, root = np.flatnonzero(rows.has_slack), np.sqrt(theta[rows.cells :])
    inverse = normal.held_inverse()[np.ix_(with_slack, with_slack)] * np.outer(root, root)
    # The diagonal is 1 less each row's leverage. Of two twins only one is idle, so take the idlest
    # row, update the others, and repeat: that is Cholesky's method with pivoting.
    factor, order, count, _ = lapack.dpstrf(inverse, tol=1 - LEAST_LEVERAGE, lower=True)
    idle = order[:count] - 1
    gone = with_slack[idle]
    # The least change of y, in the path's own norm, that takes their multipliers to zero.
    at, scale, push = rows.line_count + gone, root[idle] * rows.signs[gone], np.zeros_like(point.y)
    push[at] = scale * cho_solve((factor[:count, :count], True), scale * point.y[at])
    y = np.delete(point.y - normal.solve(push), at)
    x, s = (np.delete(each, rows.cells + idle) for each in (point.x, point.s))
    fewer = Rows(rows.constraints, rows.lines, np.delete(rows.keys, gone))
    return replace(point, rows=fewer, x=x, y=y, s=s, lean_rows=len(fewer.keys))
