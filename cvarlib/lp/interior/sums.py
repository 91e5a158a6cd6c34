"""Sums over orthants, over their overlaps and over boxes."""

from collections.abc import Iterable
from functools import cache
from itertools import product
from math import prod

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array

# Along an axis this short, a product with a triangle of ones is the fastest cumulative sum.
SHORT_AXIS = 48


def cumulated(array: Array, axes: Iterable[int], *, backwards: bool = False) -> Array:
    """Return a new array with the cumulative sums along one or more axes."""
    result = array
    for axis in axes:
        size, stride = array.shape[axis], prod(array.shape[axis + 1 :])
        if size > SHORT_AXIS or stride > 2000 or not array.size:
            own = array.copy() if result is array else result
            result = grid.accumulate(own, [axis], backwards=backwards)
        elif stride == 1:
            result = result.reshape(-1, size) @ _triangle(size, not backwards)
        else:
            result = _triangle(size, backwards) @ result.reshape(-1, size, stride)
        result = result.reshape(array.shape)
    return result


@cache
def _triangle(size: int, is_upper: bool) -> Array:
    return np.tri(size).T.copy() if is_upper else np.tri(size)


def overlaps(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat position of min(a, b) for all columns a of `first` and b of `second`."""
    flat, stride = np.zeros((first.shape[1], second.shape[1]), np.int32), 1
    for size, left, right in zip(shape[::-1], first[::-1], second[::-1], strict=True):
        flat += np.minimum.outer(stride * left, stride * right)
        stride *= size
    return flat


def box_sums(cdfs: Array, lows: np.ndarray, highs: np.ndarray) -> Array:
    """Sum over each box from a low to a high corner. The shape is (cdfs, highs, lows)."""
    padded = np.pad(cdfs, [(0, 0)] + [(1, 0)] * (cdfs.ndim - 1))
    total = np.zeros((len(cdfs), highs.shape[1], lows.shape[1]))
    # Most boxes are empty.
    is_box = np.ones(total.shape[1:], bool)
    for low, high in zip(lows, highs, strict=True):
        is_box &= low <= high[:, None]
    of_high, of_low = np.nonzero(is_box)
    ends = []
    for stride, low, high in zip(padded.strides[1:], lows, highs, strict=True):
        stride //= padded.itemsize
        ends.append([(1, (stride * (high + 1))[of_high]), (-1, (stride * low)[of_low])])
    flat, sums = padded.reshape(len(cdfs), -1), np.zeros((len(cdfs), len(of_low)))
    for corner in product(*ends):
        signs, offsets = zip(*corner, strict=True)
        sums += prod(signs) * flat.take(sum(offsets), axis=1, mode="clip")
    total[:, of_high, of_low] = sums
    return total
