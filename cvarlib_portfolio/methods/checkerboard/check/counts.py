"""Vectors of counts: how many of the risks lie in each bin.

A law that treats the risks alike needs one probability for each such vector, and its cdf at a grid
point depends only on that point's own counts.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from cvarlib.core.clock import check_time
from cvarlib.core.grid import Array, Indices


def count_vectors(risks: int, bins: int) -> Indices:
    """Return every way to deal so many risks into so many bins, shape (vectors, bins).

    >>> count_vectors(2, 3).tolist()
    [[0, 0, 2], [0, 1, 1], [0, 2, 0], [1, 0, 1], [1, 1, 0], [2, 0, 0]]
    """
    partial_sums = np.array(list(combinations_with_replacement(range(risks + 1), bins - 1)))
    return np.diff(partial_sums, prepend=0, append=risks)


def orthant_matrix(points: Indices, counts: Indices) -> Array:
    """Return P(each risk is in the point's bin or a lower one | counts), shape (points, counts).

    Deal out the risks that the point holds lowest first. Each must get one of the places that are
    low enough and still free.
    """
    risks = int(counts[0].sum())
    binomials = np.zeros((risks + 1, risks + 1))
    binomials[:, 0] = 1
    for row in range(1, risks + 1):
        binomials[row, 1:] = binomials[row - 1, 1:] + binomials[row - 1, :-1]
    places, dealt = counts.cumsum(axis=1), points.cumsum(axis=1) - points
    matrix = np.ones((len(points), len(counts)))
    for at in range(counts.shape[1] - 1):
        wanted, taken = points[:, [at]], dealt[:, [at]]
        free = np.maximum(places[:, at] - taken, 0)
        matrix *= binomials[free, wanted] / binomials[risks - taken, wanted]
    return matrix


def spectra_by_counts(spectra: Sequence[np.ndarray]) -> np.ndarray:
    """Return the total's Fourier transform given each vector of counts.

    `spectra[k][b]` is that of risk k given bin b. The last of k risks lies in bin b with the chance
    counts[b] / k, and the others then have one less there.
    """
    bins, frequencies = spectra[0].shape
    totals = np.ones((1, frequencies), complex)
    for dealt, spectrum in enumerate(spectra, 1):
        check_time()
        counts = count_vectors(dealt, bins)
        grown = np.zeros((len(counts), frequencies), complex)
        for at in range(bins):
            # Taking one from a bin keeps the vectors in their order.
            rows = np.flatnonzero(counts[:, at])
            part = totals * spectrum[at]
            part *= counts[rows, at, None] / dealt
            grown[rows] += part
        totals = grown
    return totals


def cdf_from_counts(law: Array, shares: Sequence[Array]) -> Array:
    """Return the cdf on a grid, where `shares[k][b, i]` of bin b lies below risk k's level i."""
    bins, cdf = len(shares[0]), law[:, None]
    for left, share in zip(range(len(shares), 0, -1), shares, strict=True):
        counts = count_vectors(left, bins)
        rests = [cdf[column > 0] * column[column > 0, None] / left for column in counts.T]
        cdf = (np.stack(rests, axis=-1) @ share).reshape(len(rests[0]), -1)
    return cdf.reshape([share.shape[1] for share in shares])
