"""The cdf of 1 - U from that of U: P(1 - U <= u) = P(U >= 1 - u), by inclusion and exclusion."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array

if TYPE_CHECKING:
    from cvarlib_portfolio.dependence.copulas.protocol import Copula


def on_grid(base: "Copula", levels: Sequence[Array]) -> Array:
    """Take one difference of the base's cdf along each axis, which needs no larger a grid."""
    # The cdf is 0 at a level of 0, so that level is left out.
    own = [np.unique(np.r_[1 - level[level < 1], 1]) for level in levels]
    values = base.on_grid(own)
    for axis, (level, known) in enumerate(zip(levels, own, strict=True)):
        below = values.take(np.searchsorted(known, 1 - level), axis)
        values = values.take([-1], axis) - below * grid.along(1.0 * (level < 1), axis, len(own))
    return np.clip(values, *grid.frechet(levels))


def at_points(base, points: Array) -> Array:
    """Return the cdf at points of shape (..., n)."""
    count, total = points.shape[-1], np.zeros(points.shape[:-1])
    for corner in np.ndindex((2,) * count):
        total += (-1) ** sum(corner) * base(np.where(corner, 1 - points, 1))
    return np.clip(total, np.maximum(1 - (1 - points).sum(axis=-1), 0), points.min(axis=-1))
