"""Resume a path for a new cost, from one of the points that an earlier path left behind.

The last point of a path is too close to the boundary to move far. So a *trail* keeps points from
all along it, and the larger the change of cost, the earlier the point to go on from.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.lp.interior.frame import Frame
from cvarlib.lp.interior.path import Path, Point

# A trail has at most so many points, each with a gap this many times less than the one before.
MOST_POINTS = 6
SPACING = 5
# A point can bear a change of cost that makes its gap this many times greater.
MOST_SETBACK = 10


@dataclass(eq=False)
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

    def resume(self, cost: Array, unit: float, tolerance: float) -> Path | None:
        """Go on from the latest point that can bear a new cost, and free those after it."""
        for old, old_gap in zip(self.points[::-1], self.gaps[::-1], strict=True):
            point = repriced(old, cost, unit)
            if (gap := unit * point.gap) <= MOST_SETBACK * old_gap:
                count = sum(earlier > gap for earlier in self.gaps)
                self.points, self.gaps = self.points[:count], self.gaps[:count]
                return Path(self.frame, point, tolerance)
        return None


def repriced(point: Point, cost: Array, unit: float) -> Point:
    """Keep the law and the multipliers, but price the total mass so that s stays positive."""
    rows, scale = point.rows, point.unit / unit
    y, old = scale * point.y, np.multiply(scale, point.s, dtype=float)
    fading = point.fading.scaled(scale)
    s = rows.transposed_times(-y)
    s -= rows.prices(fading.positions, fading.multipliers)
    s[: rows.cells] += cost.ravel()
    s[rows.cells :] = old[rows.cells :]
    least = old[: rows.cells] / 2
    lift = (least - s[: rows.cells]).max()
    # The sum can round to less than `least`, where that is tiny.
    np.maximum(s[: rows.cells] + lift, least, out=s[: rows.cells])
    y[rows.total_mass] -= lift
    return replace(point, y=y, s=s, unit=unit, fading=fading)
