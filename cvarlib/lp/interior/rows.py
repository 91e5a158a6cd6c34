"""The rows that the interior-point method holds, out of the many that the constraints have.

Axis 0 of the grid is special. Where the cdf is pinned on a whole *line* along it, the differences
of those equalities each touch one slice of the grid, which lets the normal matrix be factored
slice by slice. The marginal of risk 0 is always such a line. Every other row is *held* singly,
as sign * (mass of an orthant) - slack = sign * limit, with no slack if it is an equality.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvarlib.core.constraints import Constraints
from cvarlib.core.grid import Array, Indices
from cvarlib.lp.interior.sums import cumulated, overlaps

FLOOR, CEILING, EQUALITY = range(3)


def row_keys(positions: Indices, kinds: np.ndarray | int) -> Indices:
    """Name rows by their flat positions in `constraints.floor` and their kinds."""
    return 3 * positions + kinds


class Lines:
    """`positions` are sorted and flat, within a slice. The first `nested` lie in one another."""

    def __init__(self, positions: Indices, shape: tuple[int, ...]) -> None:
        self.positions = positions
        self.corners = np.array(np.unravel_index(positions, shape[1:]), np.int32)
        grows = (np.diff(self.corners) >= 0).all(axis=0)
        self.nested = 1 + int(np.logical_and.accumulate(grows).sum())
        others = self.corners[:, self.nested :]
        self.overlaps = overlaps(self.corners, others, shape[1:]).astype(np.intp)

    def __len__(self) -> int:
        return len(self.positions)


class Columns(NamedTuple):
    """The held rows as a slice sees them: cdf rows with the same corner in it share a column.

    Each survival row has a column of its own, after those of `corners`. `row_ends` and `ends` are
    the last slices that each row and each column reach, and both are sorted.
    """

    corners: np.ndarray
    of_row: Indices
    row_ends: Indices
    ends: Indices

    @property
    def width(self) -> int:
        return len(self.ends)


class Rows:
    """The matrix A and right side b of A x = b, where x is the flat pmf followed by the slacks.

    `keys` are sorted, and name the held rows (see `row_keys`). Vectors over the rows list the
    lines first, slice by slice, then the held rows.
    """

    def __init__(self, constraints: Constraints, lines: Lines, keys: Indices) -> None:
        self.constraints, self.lines, self.keys = constraints, lines, keys
        self.shape = constraints.shape
        self.cells = constraints.floor[0].size
        self.positions, self.kinds = np.divmod(keys, 3)
        self.has_slack = self.kinds != EQUALITY
        is_ceiling = self.kinds == CEILING
        self.signs = 1.0 - 2.0 * is_ceiling
        self.cdf_count = int(np.searchsorted(self.positions, self.cells))
        self.line_count = self.shape[0] * len(lines)
        # These lines are the marginal of risk 0, and so add up to the total mass.
        self.total_mass = slice(len(lines) - 1, self.line_count, len(lines))
        floor, ceiling = (
            limit.ravel()[self.positions] for limit in (constraints.floor, constraints.ceiling)
        )
        on_lines = constraints.floor[0].reshape(self.shape[0], -1)[:, lines.positions]
        self.right_side = np.r_[
            np.diff(on_lines, axis=0, prepend=0).ravel(), np.where(is_ceiling, -ceiling, floor)
        ]

    @cached_property
    def corners(self) -> np.ndarray:
        """The grid point of each held row, shape (n, held)."""
        return np.array(np.unravel_index(self.positions % self.cells, self.shape), np.int32)

    @cached_property
    def columns(self) -> Columns:
        split, held = self.cdf_count, len(self.keys)
        depths, places = np.divmod(self.positions[:split], self.cells // self.shape[0])
        _, from_end, place_of_row = np.unique(places[::-1], return_index=True, return_inverse=True)
        deepest = split - 1 - from_end
        founders = np.r_[np.sort(deepest), split:held]
        own_founder: Indices = np.r_[deepest[place_of_row[::-1]], split:held]
        of_row = np.searchsorted(founders, own_founder)
        row_ends = np.r_[depths, np.full(held - split, self.shape[0] - 1)]
        corners = self.corners[1:, founders[: len(deepest)]]
        return Columns(corners, of_row, row_ends, row_ends[founders])

    @cached_property
    def line_and_column(self) -> Indices:
        """Where in a slice each line overlaps each column of cdf rows."""
        return overlaps(self.lines.corners, self.columns.corners, self.shape[1:]).astype(np.intp)

    def slice_cdfs(self, x: Array) -> Array:
        """Return the cdf of each slice on its own, shaped like the grid."""
        return cumulated(x[: self.cells].reshape(self.shape), range(1, len(self.shape)))

    def times(self, x: Array) -> tuple[Array, Array]:
        """Return A x, and on the way the masses of all orthants."""
        sums = self.slice_cdfs(x)
        on_lines = sums.reshape(self.shape[0], -1)[:, self.lines.positions]
        masses = cumulated(sums, [0])[None]
        if self.constraints.has_survival:
            pmf = x[: self.cells].reshape(self.shape)
            masses = np.stack([masses[0], cumulated(pmf, range(pmf.ndim), backwards=True)])
        held = self.signs * masses.ravel()[self.positions]
        held[self.has_slack] -= x[self.cells :]
        return np.concatenate([on_lines.ravel(), held]), masses

    def transposed_times(self, y: Array) -> Array:
        """Return A' y."""
        on_lines, held = y[: self.line_count], y[self.line_count :]
        signed, split, axes = self.signs * held, self.cdf_count, range(len(self.shape))
        prices = np.zeros(self.shape)
        np.add.at(prices.ravel(), self.positions[:split], signed[:split])
        prices = cumulated(prices, [0], backwards=True)
        prices.reshape(self.shape[0], -1)[:, self.lines.positions] += on_lines.reshape(
            self.shape[0], -1
        )
        prices = cumulated(prices, axes[1:], backwards=True)
        if split < len(self.keys):
            dense = np.bincount(self.positions[split:] - self.cells, signed[split:], self.cells)
            prices += cumulated(dense.reshape(self.shape).astype(float, copy=False), axes)
        return np.concatenate([prices.ravel(), -held[self.has_slack]])

    def multipliers(self, y: Array) -> tuple[Indices, Array]:
        """Restate y in the terms of `Constraints.dual_surface`."""
        on_lines = y[: self.line_count].reshape(self.shape[0], -1)
        starts = np.arange(0, self.cells, self.cells // self.shape[0])
        held = y[self.line_count :]
        positions = np.r_[np.add.outer(starts, self.lines.positions).ravel(), self.positions]
        values = np.r_[-np.diff(on_lines, axis=0, append=0).ravel(), self.signs * held]
        rows, row_of = np.unique(positions, return_inverse=True)
        return rows, np.bincount(row_of, values).astype(float)
