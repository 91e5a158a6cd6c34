"""Cholesky factors: of one dense matrix, and of the lines' small blocks in some slices."""

import numpy as np
from scipy.linalg import lapack

from cvarlib.core.grid import EPSILON, Array
from cvarlib.lp.interior.rows import Lines


def cholesky(matrix: Array, scale: Array) -> Array:
    """Factor after raising the diagonal by the least multiple of `scale` that succeeds.

    Only the upper triangle is read, and the factor is lower triangular.
    """
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    boost, diagonal = EPSILON / 2, matrix.diagonal().copy()
    while failed:
        if boost > 1e-5:
            raise np.linalg.LinAlgError("the normal matrix is not positive definite")
        np.fill_diagonal(matrix, diagonal + boost * scale)
        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        boost *= 10
    return factor


class LineFactors:
    """inv(L) for the block E = L L' of each slice. `sums` holds each slice's flat cdf of theta.

    The orthants of the first lines are nested. Their differences are disjoint, so that part of
    inv(L) takes differences and scales them. Only the other lines need a factorisation.
    """

    def __init__(self, lines: Lines, sums: Array) -> None:
        self._nested = nested = lines.nested
        own = sums[:, lines.positions]
        apart = np.diff(own[:, :nested], prepend=0)
        self._scales = np.maximum(apart, EPSILON * own[:, :nested])[:, :, None] ** -0.5
        # The other lines' columns of E, and then their rows of inv(L).
        columns = sums.take(lines.overlaps, axis=1, mode="clip")
        shared = self._differences(columns[:, :nested])
        blocks = columns[:, nested:] - shared.mT @ shared
        if blocks.size:
            for block, scale in zip(blocks, own[:, nested:], strict=True):
                block[:] = lapack.dtrtri(cholesky(block, scale), lower=True, overwrite_c=True)[0]
        self._rest = np.concatenate([-blocks @ shared.mT, blocks], axis=2)

    def times(self, columns: Array) -> Array:
        """Overwrite `columns`, of shape (slices, lines, any), with inv(L) times it."""
        columns[:, : self._nested] = self._differences(columns[:, : self._nested])
        columns[:, self._nested :] = self._rest @ columns
        return columns

    def transposed_times(self, columns: Array) -> Array:
        nested = self._nested
        result = self._rest.mT @ columns[:, nested:]
        scaled = self._scales * (result[:, :nested] + columns[:, :nested])
        result[:, :nested] = scaled
        result[:, : nested - 1] -= scaled[:, 1:]
        return result

    def _differences(self, columns: Array) -> Array:
        result = np.empty_like(columns)
        result[:, 0] = columns[:, 0]
        np.subtract(columns[:, 1:], columns[:, :-1], out=result[:, 1:])
        result *= self._scales
        return result
