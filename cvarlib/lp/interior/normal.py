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
from cvarlib.lp.interior.rows import Rows
from cvarlib.lp.interior.sums import box_sums, cumulated, overlaps

# Slices are handled in bunches of at most about this many lines, which suits the matrix product.
BUNCH = 900
BAND = 40


class Bunch(NamedTuple):
    """The blocks of inv(L) and of G for some slices. Columns before `first` end above them."""

    slices: slice
    first: int
    inverses: Array
    coupling: Array


class NormalMatrix:
    """`mapper` is `map`, or a thread pool's: the bunches do not depend on one another."""

    def __init__(self, rows: Rows, theta: Array, mapper: Callable[..., Iterator]) -> None:
        self._rows = rows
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
        self._factor = _cholesky(schur, diagonal)

    def solve(self, right_side: Array) -> Array:
        """Return y with A diag(theta) A' y close to `right_side`."""
        rows, columns, y = self._rows, self._rows.columns, right_side.copy()
        lines = y[: rows.line_count].reshape(rows.shape[0], 1, -1)
        rest = y[rows.line_count :]
        by_slice = np.zeros((len(lines), columns.width))
        for slices, first, inverses, coupling in self._bunches:
            lines[slices] = lines[slices] @ inverses.mT
            by_slice[slices, first:] = (lines[slices] @ coupling)[:, 0]
        rest *= rows.signs
        rest -= by_slice.cumsum(axis=0)[columns.row_ends, columns.of_row]
        if len(rest):
            rest[:] = blas.dtrsv(
                self._factor, blas.dtrsv(self._factor, rest, lower=1), lower=1, trans=1
            )
        by_slice[:] = 0
        np.add.at(by_slice, (columns.row_ends, columns.of_row), rest)
        by_slice = by_slice[::-1].cumsum(axis=0)[::-1]
        for slices, first, inverses, coupling in reversed(self._bunches):
            lines[slices] = (
                lines[slices] - by_slice[slices, None, first:] @ coupling.mT
            ) @ inverses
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
        inverses = _inverse_factors(flat.take(rows.line_pairs, axis=1, mode="clip"))
        first = int(np.searchsorted(columns.ends, slices.start))
        block = flat.take(rows.line_and_column[:, first:], axis=1, mode="clip")
        if split < len(rows.keys):
            boxes = box_sums(sums[slices], rows.corners[1:, split:], rows.line_corners)
            boxes *= (depths[:, None] >= rows.corners[0, split:])[:, None]
            block = np.concatenate([block, boxes], axis=2)
        coupling = _triangular_product(inverses, block)
        stacked = coupling.reshape(len(depths) * len(rows.lines), block.shape[2])
        ending = slice(*np.searchsorted(columns.row_ends, depths[[0, -1]]))
        cut = coupling.take(columns.of_row[ending] - first, axis=2)
        cut *= (depths[:, None] <= columns.row_ends[ending])[:, None]
        partial_rows = cut.reshape(len(stacked), cut.shape[2]).T @ stacked
        return Bunch(slices, first, inverses, coupling), stacked.T @ stacked, partial_rows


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
    by_column = cdf.ravel().take(
        within + cdf[0].size * below[0, :, None].astype(np.intp), mode="clip"
    )
    matrix = by_column.take(columns.of_row[:split], axis=1, mode="clip")
    if not above.size:
        return matrix
    # Mirroring the grid turns upper orthants into lower ones.
    mirrored = grid.cdf(np.flip(theta[: rows.cells].reshape(rows.shape)))
    corners = np.array(rows.shape, np.int32)[:, None] - 1 - above
    mixed = box_sums(cdf[None], above, below)[0]
    upper = mirrored.ravel().take(overlaps(corners, corners, rows.shape))
    return np.block([[matrix, mixed], [mixed.T, upper]])


def _cholesky(matrix: Array, scale: Array) -> Array:
    """Factor after raising the diagonal by the least multiple of `scale` that succeeds."""
    diagonal = matrix.diagonal().copy()
    for boost in (0, *10.0 ** np.arange(-16, -4)):
        np.fill_diagonal(matrix, diagonal + boost * scale)
        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the normal matrix is not positive definite")


def _inverse_factors(blocks: Array) -> Array:
    """Return inv(L) for each block L L'. `blocks` has shape (count, size, size)."""
    if blocks.shape[1] == 1:
        return blocks**-0.5
    diagonals = np.einsum("ijj->ij", blocks)
    diagonals *= 1 + 1e-15
    for block in blocks:
        factor, failed = lapack.dpotrf(block.T, lower=True)
        if failed:
            factor = _cholesky(block, block.diagonal().copy())
        block[:] = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return blocks


def _triangular_product(lower: Array, blocks: Array) -> Array:
    """Return lower @ blocks, skipping most of the zeros above the diagonal."""
    result = np.empty_like(blocks)
    for start in range(0, lower.shape[1], BAND):
        stop = start + BAND
        np.matmul(lower[:, start:stop, :stop], blocks[:, :stop], out=result[:, start:stop])
    return result
