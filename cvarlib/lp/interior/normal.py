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

from cvarlib.core.grid import EPSILON, Array, Indices
from cvarlib.lp.interior.kernels import blocks
from cvarlib.lp.interior.kernels.compiled import kernel
from cvarlib.lp.interior.kernels.sums import box_sums, overlap_sums, slice_cdfs
from cvarlib.lp.interior.rows import Rows, corners_at, strides
from cvarlib.lp.interior.workshop import Workshop

# Slices are handled in bunches of at most about this many lines, which suits the matrix product.
BUNCH = 900


class Bunch(NamedTuple):
    """The eliminated blocks of some slices."""

    slices: slice
    blocks: Array
    scales: Array


class NormalMatrix:
    """The factors last until the workshop makes the next."""

    def __init__(self, rows: Rows, theta: Array, workshop: Workshop) -> None:
        # A solve does little with each bunch, so it gains from threads only if they are many.
        self._rows, self._mapper = rows, workshop.map if rows.line_count > 10 * BUNCH else map
        columns, lines, parts = rows.columns, rows.lines, list(_bunches(rows))
        # Each block lacks the columns that end above its bunch.
        widths = columns.width - columns.ends.searchsorted([part.start for part in parts])
        shapes: list[tuple[int, ...]] = [
            (part.stop - part.start, len(lines), len(lines) - lines.nested + width)
            for part, width in zip(parts, widths.tolist(), strict=True)
        ]
        eliminate = partial(self._eliminate, rows.by_slice(theta))
        schur, factor, *matrices = workshop.arrays([(len(rows.keys),) * 2] * 2 + shapes)
        eliminated = workshop.map(eliminate, parts, matrices)
        _fill_held(schur, rows, theta)
        diagonal = schur.diagonal().copy()
        self._bunches = []
        running = np.zeros((columns.width, columns.width))
        for bunch, gram, partial_rows in eliminated:
            self._bunches.append(bunch)
            start, stop = columns.row_ends.searchsorted((bunch.slices.start, bunch.slices.stop))
            _take_off(schur, start, stop, columns.of_row, running, gram, partial_rows)
        with_slack = np.flatnonzero(rows.has_slack)
        schur[with_slack, with_slack] += theta[rows.cells :]
        self._factor = _cholesky(schur, diagonal, factor)

    def solve(self, right_side: Array) -> Array:
        """Return y with A diag(theta) A' y close to `right_side`."""
        rows, columns, y = self._rows, self._rows.columns, right_side.copy()
        lines, rest = y[: rows.line_count].reshape(rows.shape[0], -1), y[rows.line_count :]
        by_slice = np.zeros((len(lines), columns.width))

        def sweep(substitute: Callable[..., None], bunch: Bunch) -> None:
            own = bunch.slices
            substitute(bunch.blocks, bunch.scales, rows.lines.nested, lines[own], by_slice[own])

        list(self._mapper(partial(sweep, blocks.forwards), self._bunches))
        rest *= rows.signs
        rest -= by_slice.cumsum(axis=0)[columns.row_ends, columns.of_row]
        if len(rest):
            halfway = blas.dtrsv(self._factor, rest, lower=1)
            rest[:] = blas.dtrsv(self._factor, halfway, lower=1, trans=1)
        by_slice[:] = 0
        np.add.at(by_slice, (columns.row_ends, columns.of_row), rest)
        by_slice[::-1] = by_slice[::-1].cumsum(axis=0)
        list(self._mapper(partial(sweep, blocks.backwards), self._bunches[::-1]))
        rest *= rows.signs
        return y

    def held_inverse(self) -> Array:
        """Return the lower triangle of the inverse's block for the held rows, without signs."""
        inverse = lapack.dpotri(self._factor, lower=True)[0]
        for column in range(len(inverse)):
            inverse[:column, column] = 0  # left over from other uses of the memory
        return inverse

    def _eliminate(
        self, theta: Array, slices: slice, matrices: Array
    ) -> tuple[Bunch, Array, Array]:
        """Return a bunch and its G' G, and the part of that for rows which end within it."""
        rows, columns, lines = self._rows, self._rows.columns, self._rows.lines
        sums, others = slice_cdfs(theta[slices], lines.slice_shape), len(lines) - lines.nested
        first = others + columns.width - matrices.shape[2]
        blocks.gather(sums, rows.line_overlaps(first), matrices)
        if count := len(rows.keys) - rows.cdf_count:
            lows, steps = rows.corners[:, -count:], strides(rows.shape)
            for depth, (cdf, matrix) in enumerate(zip(sums, matrices, strict=True), slices.start):
                # These rows are sorted by the first slice that they reach.
                begun = lows[0].searchsorted(depth * steps[0], "right")
                boxes = matrix[:, -count:]
                box_sums(cdf, steps[1:], lows[1:, :begun].copy(), lines.corners, boxes)
                boxes[:, begun:] = 0
        scales = blocks.eliminate(matrices, sums, lines.positions, lines.nested)
        coupling = matrices.reshape(len(sums) * len(lines), matrices.shape[2])[:, others:]
        ending = slice(*columns.row_ends.searchsorted((slices.start, slices.stop - 1)))
        reached = (columns.row_ends[ending] + 1 - slices.start) * len(lines)
        cut = coupling[:, columns.of_row[ending] - first]
        cut *= np.arange(len(cut))[:, None] < reached
        return Bunch(slices, matrices, scales), coupling.T @ coupling, cut.T @ coupling


@kernel
def _take_off(
    schur: Array, start: int, stop: int, of_row: Indices, running: Array, gram: Array, cut: Array
) -> None:
    """Add a bunch's G' G to the running sum, and take that off the rows which end in the bunch.

    Of these, the first end before its last slice, and `cut` has their own part of G' G.
    """
    first = len(running) - len(gram)
    for row in range(start, start + len(cut)):
        before, own = running[of_row[row]], cut[row - start]
        for other in range(row, len(schur)):
            schur[row, other] -= before[of_row[other]] + own[of_row[other] - first]
    for row in range(len(gram)):
        total, own = running[first + row, first:], gram[row]
        for other in range(len(gram)):
            total[other] += own[other]
    for row in range(start + len(cut), stop):
        total = running[of_row[row]]
        for other in range(row, len(schur)):
            schur[row, other] -= total[of_row[other]]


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


def _fill_held(matrix: Array, rows: Rows, theta: Array) -> None:
    """Write the upper triangle of H, without the signs of its rows or the slacks' part."""
    split = rows.cdf_count
    below, above = (part.copy() for part in np.split(rows.corners, [split], axis=1))
    cdf, *survival = rows.orthant_masses(theta)[1].reshape(-1, rows.cells)
    overlap_sums(cdf, below, matrix, 0)
    if above.size:
        box_sums(cdf, strides(rows.shape), above, below, matrix[:split, split:])
        # Mirroring the grid turns upper orthants into lower ones.
        mirrored = corners_at(2 * rows.cells - 1 - rows.positions[split:], rows.shape)
        overlap_sums(survival[0][::-1].copy(), mirrored, matrix, split)


def _cholesky(matrix: Array, scale: Array, spare: Array) -> Array:
    """Factor after raising the diagonal by the least multiple of `scale` that succeeds.

    Only the upper triangle is read. The factor is a lower triangle, in the memory of `spare`.
    """
    for boost in (0, *(EPSILON / 2 * 10.0 ** np.arange(11))):
        spare[:] = matrix
        np.fill_diagonal(spare, matrix.diagonal() + boost * scale)
        factor, failed = lapack.dpotrf(spare.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the normal matrix is not positive definite")
