"""Start an LP from one of the iterates of an earlier LP with a similar cost.

The last iterate of a path is too close to the boundary to move far. So iterates from all along
it are kept, and the larger the change of cost, the earlier the one to start from.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.lp.interior.data import ProblemData
from cvarlib.lp.interior.path import Iterate

# Each iterate takes 12 bytes per cell, so few are kept. With each gap this many times less than the
# one before, they still span more than three orders of magnitude.
MOST_ITERATES = 6
SPACING = 5
# If a new cost raises an iterate's gap by more than this factor, it is too badly centred to use.
MOST_GAP_GROWTH = 10


@dataclass(frozen=True, eq=False)
class WarmStart:
    """`gaps` are those of `iterates`, in the caller's unit of cost."""

    data: ProblemData
    iterates: tuple[Iterate, ...] = ()
    gaps: tuple[float, ...] = ()

    def extended(self, iterate: Iterate, gap: float) -> "WarmStart":
        if self.gaps and self.gaps[-1] < SPACING * gap:
            return self
        # `repriced` computes s anew, and needs only its rough size.
        iterates = (*self.iterates, replace(iterate, s=iterate.s.astype(np.float32)))
        return WarmStart(self.data, iterates[-MOST_ITERATES:], (*self.gaps, gap)[-MOST_ITERATES:])

    def resume(self, cost: Array, unit: float) -> "tuple[Iterate, WarmStart] | None":
        """Return the latest iterate that suits a new cost, repriced, and those before it."""
        for old, old_gap in zip(self.iterates[::-1], self.gaps[::-1], strict=True):
            iterate = repriced(old, cost, unit)
            if (gap := unit * iterate.gap) <= MOST_GAP_GROWTH * old_gap:
                count = sum(earlier > gap for earlier in self.gaps)
                return iterate, WarmStart(self.data, self.iterates[:count], self.gaps[:count])
        return None


def repriced(iterate: Iterate, cost: Array, unit: float) -> Iterate:
    """Keep x and y, but lower the total mass's multiplier until no s loses more than half."""
    rows, scale = iterate.rows, iterate.unit / unit
    y, old = scale * iterate.y, np.multiply(scale, iterate.s, dtype=float)
    dropped = iterate.dropped.scaled(scale)
    positions = np.r_[rows.positions, dropped.positions]
    multipliers = np.r_[rows.signs * y[rows.line_count :], dropped.multipliers]
    order = np.argsort(positions, kind="stable")
    s = rows.prices(positions[order], -multipliers[order], -y[: rows.line_count])
    s[: rows.cells] += cost.ravel()
    s[rows.cells :] = old[rows.cells :]
    least = old[: rows.cells] / 2
    shift = (least - s[: rows.cells]).max()
    # The sum can round to less than `least`, where that is tiny.
    np.maximum(s[: rows.cells] + shift, least, out=s[: rows.cells])
    y[rows.total_mass] -= shift
    return replace(iterate, y=y, s=s, unit=unit, dropped=dropped)
