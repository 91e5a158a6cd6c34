"""The rows that the interior-point method holds, out of the many that the constraints have.

Axis 0 of the grid is special. Where the cdf is pinned on a whole *line* along it, the differences
of those equalities each touch one slice of the grid, which lets the normal matrix be factored
slice by slice. The marginal of risk 0 is always such a line. Every other row is *held* singly,
as sign * (mass of an orthant) - slack = sign * limit, with no slack if it is an equality.
"""

from functools import cached_property

import numpy as np

from cvarlib.core import grid
from cvarlib.core.constraints import Constraints
from cvarlib.core.grid import Array, Indices

FLOOR, CEILING, EQUALITY = range(3)


def row_keys(positions: Indices, kinds: np.ndarray | int) -> Indices:
    """Name rows by their flat positions in `constraints.floor` and their kinds."""
    return 3 * positions + kinds


class Rows:
    """The matrix A and right side b of A x = b, where x is the flat pmf followed by the slacks.

    `lines` are flat positions within a slice. `keys` are sorted, and name the held rows (see
    `row_keys`). Vectors over the rows list the lines first, slice by slice, then the held rows.
    """

    def __init__(self, constraints: Constraints, lines: Indices, keys: Indices) -> None:
        self.constraints, self.lines, self.keys = constraints, lines, keys
        self.shape = constraints.shape
        self.cells = constraints.floor[0].size
        self.positions, self.kinds = np.divmod(keys, 3)
        self.has_slack = self.kinds != EQUALITY
        is_ceiling = self.kinds == CEILING
        self.signs = 1.0 - 2.0 * is_ceiling
        self.cdf_count = int(np.searchsorted(self.positions, self.cells))
        self.line_count = self.shape[0] * len(lines)
        floor, ceiling = (
            limit.ravel()[self.positions] for limit in (constraints.floor, constraints.ceiling)
        )
        on_lines = constraints.floor[0].reshape(self.shape[0], -1)[:, lines]
        self.right_side = np.r_[
            np.diff(on_lines, axis=0, prepend=0).ravel(), np.where(is_ceiling, -ceiling, floor)
        ]

    @cached_property
    def corners(self) -> np.ndarray:
        """The grid point of each held row, shape (n, held)."""
        return np.array(np.unravel_index(self.positions % self.cells, self.shape), np.int32)

    @cached_property
    def line_corners(self) -> np.ndarray:
        """The point within a slice of each line, shape (n - 1, lines)."""
        return np.array(np.unravel_index(self.lines, self.shape[1:]), np.int32)

    def slice_cdfs(self, x: Array) -> Array:
        """Return the cdf of each slice on its own, shaped like the grid."""
        sums = x[: self.cells].reshape(self.shape).copy()
        return grid.accumulate(sums, range(1, len(self.shape)))

    def times(self, x: Array) -> tuple[Array, Array]:
        """Return A x, and on the way the masses of all orthants."""
        sums = self.slice_cdfs(x)
        on_lines = sums.reshape(self.shape[0], -1)[:, self.lines]
        masses = grid.accumulate(sums, [0])[None]
        if self.constraints.has_survival:
            masses = np.stack([masses[0], grid.survival(x[: self.cells].reshape(self.shape))])
        held = self.signs * masses.ravel()[self.positions]
        held[self.has_slack] -= x[self.cells :]
        return np.concatenate([on_lines.ravel(), held]), masses

    def transposed_times(self, y: Array) -> Array:
        """Return A' y."""
        on_lines, held = y[: self.line_count], y[self.line_count :]
        signed, split, axes = self.signs * held, self.cdf_count, range(len(self.shape))
        result = np.zeros(self.cells + np.count_nonzero(self.has_slack))
        np.add.at(result, self.positions[:split], signed[:split])
        prices = grid.accumulate(result[: self.cells].reshape(self.shape), [0], backwards=True)
        prices.reshape(self.shape[0], -1)[:, self.lines] += on_lines.reshape(self.shape[0], -1)
        grid.accumulate(prices, axes[1:], backwards=True)
        if split < len(self.keys):
            dense = np.bincount(self.positions[split:] - self.cells, signed[split:], self.cells)
            prices += grid.accumulate(dense.reshape(self.shape).astype(float), axes)
        result[self.cells :] = -held[self.has_slack]
        return result

    def multipliers(self, y: Array) -> tuple[Indices, Array]:
        """Restate y in the terms of `Constraints.dual_surface`."""
        on_lines = y[: self.line_count].reshape(self.shape[0], -1)
        starts = np.arange(0, self.cells, self.cells // self.shape[0])
        held = y[self.line_count :]
        positions = np.r_[np.add.outer(starts, self.lines).ravel(), self.positions]
        values = np.r_[-np.diff(on_lines, axis=0, append=0).ravel(), self.signs * held]
        rows, row_of = np.unique(positions, return_inverse=True)
        return rows, np.bincount(row_of, values).astype(float)
