"""Factor the normal matrix A diag(theta) A' without ever forming A.

Its entry for two rows is the sum of theta over the box where their orthants overlap, which one
cumulative sum of theta gives for all pairs. With the lines first the matrix is [[E, F], [F', H]],
where E has one block a slice. So E = L L' is cheap, and with G = inv(L) F only the Schur
complement H - G' G, one row for each held row, needs a dense factorisation.

Rows that differ only in their depth along axis 0 have the same column of G in each slice that
they reach. So G keeps one column for them all, and G' G is read off a running sum over slices.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.lp.interior.blocks import LineFactors, cholesky
from cvarlib.lp.interior.rows import Rows
from cvarlib.lp.interior.sums import box_sums, cumulated, overlaps

# Slices are handled in bunches of at most about this many lines, which suits the matrix product.
BUNCH = 900


class Bunch(NamedTuple):
    """The blocks of inv(L) and of G for some slices. Columns before `first` end above them."""

    slices: slice
    first: int
    factors: LineFactors
    coupling: Array


class NormalMatrix:
    """`mapper` is `map`, or a thread pool's: the bunches do not depend on one another."""

    def __init__(self, rows: Rows, theta: Array, mapper: Callable[..., Iterator]) -> None:
        # A solve does little with each bunch, so it gains from threads only if they are many.
        self._rows, self._mapper = rows, mapper if rows.line_count > 10 * BUNCH else map
        sums, columns = rows.slice_cdfs(theta), rows.columns
        eliminated = mapper(partial(self._eliminate, sums), _bunches(rows))
        schur = _held_matrix(rows, cumulated(sums, [0]), theta)
        diagonal = schur.diagonal().copy()
        self._bunches = []
        running = np.zeros((columns.width, columns.width))
        for bunch, gram, partial_rows in eliminated:
            self._bunches.append(bunch)
            first = bunch.first
            start, stop = np.searchsorted(columns.row_ends, [bunch.slices.start, bunch.slices.stop])
            middle, alive = start + len(partial_rows), running[first:, first:]
            among = columns.of_row[start:] - first
            partial_rows += alive[among[: middle - start]]
            schur[start:middle, start:] -= partial_rows.take(among, axis=1, mode="clip")
            alive += gram
            whole_rows = alive[among[middle - start : stop - start]]
            schur[middle:stop, start:] -= whole_rows.take(among, axis=1, mode="clip")
        with_slack = np.flatnonzero(rows.has_slack)
        schur[with_slack, with_slack] += theta[rows.cells :]
        self._factor = cholesky(schur, diagonal)

    def solve(self, right_side: Array) -> Array:
        """Return y with A diag(theta) A' y close to `right_side`."""
        rows, columns, y = self._rows, self._rows.columns, right_side.copy()
        lines, rest = y[: rows.line_count].reshape(rows.shape[0], -1, 1), y[rows.line_count :]
        by_slice = np.zeros((len(lines), columns.width))

        def forwards(bunch: Bunch) -> None:
            own = bunch.factors.times(lines[bunch.slices])
            by_slice[bunch.slices, bunch.first :] = (own.mT @ bunch.coupling)[:, 0]

        def backwards(bunch: Bunch) -> None:
            coupled = bunch.coupling @ by_slice[bunch.slices, bunch.first :, None]
            lines[bunch.slices] = bunch.factors.transposed_times(lines[bunch.slices] - coupled)

        list(self._mapper(forwards, self._bunches))
        rest *= rows.signs
        rest -= by_slice.cumsum(axis=0)[columns.row_ends, columns.of_row]
        if len(rest):
            halfway = blas.dtrsv(self._factor, rest, lower=1)
            rest[:] = blas.dtrsv(self._factor, halfway, lower=1, trans=1)
        by_slice[:] = 0
        np.add.at(by_slice, (columns.row_ends, columns.of_row), rest)
        by_slice[::-1] = by_slice[::-1].cumsum(axis=0)
        list(self._mapper(backwards, self._bunches[::-1]))
        rest *= rows.signs
        return y

    def held_inverse(self) -> Array:
        """Return the lower triangle of the inverse's block for the held rows, without signs."""
        return lapack.dpotri(self._factor, lower=True)[0]

    def _eliminate(self, sums: Array, slices: slice) -> tuple[Bunch, Array, Array]:
        """Return a bunch and its G' G, and the part of that for rows which end within it."""
        rows, columns, split = self._rows, self._rows.columns, self._rows.cdf_count
        depths = np.arange(slices.start, slices.stop)
        flat = sums[slices].reshape(len(depths), -1)
        factors = LineFactors(rows.lines, flat)
        first = int(np.searchsorted(columns.ends, slices.start))
        block = flat.take(rows.line_and_column[:, first:], axis=1, mode="clip")
        if split < len(rows.keys):
            boxes = box_sums(sums[slices], rows.corners[1:, split:], rows.lines.corners)
            boxes *= (depths[:, None] >= rows.corners[0, split:])[:, None]
            block = np.concatenate([block, boxes], axis=2)
        coupling = factors.times(block)
        stacked = coupling.reshape(len(depths) * len(rows.lines), block.shape[2])
        ending = slice(*np.searchsorted(columns.row_ends, depths[[0, -1]]))
        cut = coupling.take(columns.of_row[ending] - first, axis=2)
        cut *= (depths[:, None] <= columns.row_ends[ending])[:, None]
        partial_rows = cut.reshape(len(stacked), cut.shape[2]).T @ stacked
        return Bunch(slices, first, factors, coupling), stacked.T @ stacked, partial_rows


def _bunches(rows: Rows) -> Iterator[slice]:
    """Cut the slices into bunches. Rows that end within a bunch cost a product of their own."""
    start = ending = 0
    counts = np.bincount(rows.columns.row_ends, minlength=rows.shape[0]).tolist()
    for stop, count in enumerate(counts, 1):
        ending += count
        lines = (stop - start) * len(rows.lines)
        if lines >= BUNCH or ending * lines > 50 * rows.columns.width or stop == len(counts):
            yield slice(start, stop)
            start, ending = stop, 0


def _held_matrix(rows: Rows, cdf: Array, theta: Array) -> Array:
    """Return the upper triangle of H, without the signs of its rows or the slacks' part."""
    columns, split = rows.columns, rows.cdf_count
    below, above = np.split(rows.corners, [split], axis=1)
    # Of two rows, the earlier is the less deep.
    within = overlaps(columns.corners, columns.corners, rows.shape[1:])[columns.of_row[:split]]
    depths = cdf[0].size * below[0, :, None].astype(np.intp)
    by_column = cdf.ravel().take(within + depths, mode="clip")
    cdf_part = by_column.take(columns.of_row[:split], axis=1, mode="clip")
    if not above.size:
        return cdf_part
    # Mirroring the grid turns upper orthants into lower ones.
    mirrored = grid.cdf(np.flip(theta[: rows.cells].reshape(rows.shape)))
    corners = np.array(rows.shape, np.int32)[:, None] - 1 - above
    matrix = np.zeros((len(rows.keys), len(rows.keys)))
    matrix[:split, :split] = cdf_part
    matrix[:split, split:] = box_sums(cdf[None], above, below)[0]
    matrix[split:, split:] = mirrored.ravel().take(
        overlaps(corners, corners, rows.shape), mode="clip"
    )
    return matrix
