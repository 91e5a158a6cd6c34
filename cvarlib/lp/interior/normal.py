"""Factor the normal matrix A diag(theta) A' without ever forming A.

Its entry for two rows is the sum of theta over the box where their orthants overlap, which one
cumulative sum of theta gives for all pairs. With the lines first the matrix is [[E, F], [F', H]],
where E has one block a slice. So E = L L' is cheap, and with G = inv(L) F only the Schur
complement H - G' G, one row for each held row, needs a dense factorisation.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.lp.interior.rows import Rows

# Slices are handled in bunches of about this many lines, which suits the matrix product.
BUNCH = 900
BAND = 40


class Bunch(NamedTuple):
    """The blocks of inv(L), and the non-zero part of G, for some consecutive slices."""

    own: slice
    held: slice
    inverses: Array
    coupling: Array


class NormalMatrix:
    """`mapper` is `map`, or a thread pool's: the bunches do not depend on one another."""

    def __init__(self, rows: Rows, theta: Array, mapper: Callable[..., Iterator]) -> None:
        self._rows = rows
        sums = rows.slice_cdfs(theta)
        step = max(BUNCH // len(rows.lines), 1)
        ranges = [np.arange(len(sums))[first : first + step] for first in range(0, len(sums), step)]
        self._line_pairs = _overlaps(rows.line_corners, None, rows.shape[1:]).astype(np.intp)
        corners = rows.corners[1:, : rows.cdf_count]
        self._line_and_held = _overlaps(rows.line_corners, corners, rows.shape[1:]).astype(np.intp)
        eliminated = mapper(partial(self._eliminate, sums), ranges)
        schur = _held_matrix(rows, grid.accumulate(sums.copy(), [0]), theta)
        diagonal = schur.diagonal().copy()
        self._bunches = []
        for bunch, update in eliminated:
            self._bunches.append(bunch)
            schur[bunch.held, bunch.held] -= update
        with_slack = np.flatnonzero(rows.has_slack)
        schur[with_slack, with_slack] += theta[rows.cells :]
        self._factor = _cholesky(schur, diagonal)

    def solve(self, right_side: Array) -> Array:
        """Return y with A diag(theta) A' y close to `right_side`."""
        y, lines = right_side.copy(), len(self._rows.lines)
        rest = y[self._rows.line_count :]
        rest *= self._rows.signs
        for own, held, inverses, coupling in self._bunches:
            y[own] = (inverses @ y[own].reshape(-1, lines, 1)).ravel()
            rest[held] -= y[own] @ coupling
        if len(rest):
            rest[:] = cho_solve((self._factor, True), rest, check_finite=False)
        for own, held, inverses, coupling in reversed(self._bunches):
            y[own] = ((y[own] - coupling @ rest[held]).reshape(-1, 1, lines) @ inverses).ravel()
        rest *= self._rows.signs
        return y

    def _eliminate(self, sums: Array, slices: np.ndarray) -> tuple[Bunch, Array]:
        """Return the bunch of these slices, and its part of G' G."""
        rows, lines = self._rows, len(self._rows.lines)
        split, depth = rows.cdf_count, rows.corners[0]
        flat = sums[slices].reshape(len(slices), -1)
        inverses = _inverse_factors(flat.take(self._line_pairs, axis=1, mode="clip"))
        # Rows are sorted, so those whose orthants reach these slices are consecutive.
        start = int(np.searchsorted(depth[:split], slices[0]))
        stop = split + int(np.searchsorted(depth[split:], slices[-1], side="right"))
        block = flat.take(self._line_and_held[:, start:], axis=1, mode="clip")
        for layer, unreached in zip(
            block, np.searchsorted(depth[start:split], slices), strict=True
        ):
            layer[:, :unreached] = 0
        if stop > split:
            boxes = _box_sums(sums[slices], rows.corners[1:, split:stop], rows.line_corners)
            boxes *= (slices[:, None] >= depth[split:stop])[:, None]
            block = np.concatenate([block, boxes], axis=2)
        coupling = _triangular_product(inverses, block).reshape(len(slices) * lines, stop - start)
        own = slice(slices[0] * lines, (slices[-1] + 1) * lines)
        return Bunch(own, slice(start, stop), inverses, coupling), coupling.T @ coupling


def _held_matrix(rows: Rows, cdf: Array, theta: Array) -> Array:
    """Return H, without the signs of its rows or the slacks' part."""
    below, above = np.split(rows.corners, [rows.cdf_count], axis=1)
    matrix = cdf.ravel().take(_overlaps(below, None, rows.shape), mode="clip")
    if not above.size:
        return matrix
    # Mirroring the grid turns upper orthants into lower ones.
    mirrored = grid.cdf(np.flip(theta[: rows.cells].reshape(rows.shape)))
    corners = np.array(rows.shape, np.int32)[:, None] - 1 - above
    mixed = _box_sums(cdf[None], above, below)[0]
    upper = mirrored.ravel().take(_overlaps(corners, None, rows.shape))
    return np.block([[matrix, mixed], [mixed.T, upper]])


def _overlaps(first: np.ndarray, second: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat position of min(a, b) for all columns a of `first` and b of `second`."""
    second = first if second is None else second
    flat = np.zeros((first.shape[1], second.shape[1]), np.int32)
    for size, left, right in zip(shape, first, second, strict=True):
        flat *= size
        flat += np.minimum.outer(left, right)
    return flat


def _box_sums(cdfs: Array, lows: np.ndarray, highs: np.ndarray) -> Array:
    """Sum over each box from a low to a high corner. The shape is (cdfs, highs, lows)."""
    padded = np.pad(cdfs, [(0, 0)] + [(1, 0)] * (cdfs.ndim - 1))
    ends = []
    for stride, low, high in zip(padded.strides[1:], lows, highs, strict=True):
        stride //= padded.itemsize
        ends.append([(1, stride * (high[:, None] + 1)), (-1, stride * low[None, :])])
    total = np.zeros((len(cdfs), highs.shape[1], lows.shape[1]))
    for corner in product(*ends):
        signs, offsets = zip(*corner, strict=True)
        total += np.prod(signs) * padded.reshape(len(cdfs), -1).take(sum(offsets), axis=1)
    return total * (lows[:, None, :] <= highs[:, :, None]).all(axis=0)


def _cholesky(matrix: Array, scale: Array) -> Array:
    """Factor after raising the diagonal by the least multiple of `scale` that succeeds."""
    diagonal = matrix.diagonal().copy()
    for boost in 10.0 ** np.arange(-15, -4):
        np.fill_diagonal(matrix, diagonal + boost * scale)
        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the normal matrix is not positive definite")


def _inverse_factors(blocks: Array) -> Array:
    """Return inv(L) for each block L L'. `blocks` has shape (count, size, size)."""
    if blocks.shape[1] == 1:
        return blocks**-0.5
    for block in blocks:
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
