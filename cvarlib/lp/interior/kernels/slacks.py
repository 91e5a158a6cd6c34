"""The ratio test on the inactive rows. `slack` has a row for the floors and one for the ceilings.

A whole step moves the masses by `change`, and removes the share `left` of each row's `relaxation`,
which is all that the earlier steps have left of it.
"""

import numpy as np

from cvarlib.core.grid import Array, Indices
from cvarlib.lp.interior.kernels.compiled import kernel


@kernel
def all_exceed(slack: Array, relaxation: Array, left: float) -> bool:
    for row in range(len(relaxation)):
        if min(slack[0, row], slack[1, row]) < left * relaxation[row]:
            return False
    return True


@kernel
def take_step(slack: Array, relaxation: Array, left: float, change: Array, step: float) -> None:
    for row in range(len(relaxation)):
        slack[0, row] -= step * (left * relaxation[row] - change[row])
        slack[1, row] -= step * (left * relaxation[row] + change[row])


@kernel
def local_maxima(
    slack: Array, relaxation: Array, left: float, change: Array, least: float, shape: Indices
) -> tuple[Indices, Array]:
    """Find the rows that lose a greater share of their slack in a whole step than their neighbours.

    Return their flat positions in `slack` and those shares, where these are above `least`.
    """
    maxima, shares = [], []
    for side in range(2):
        sign, own = 2.0 * side - 1, slack[side]
        for row in range(len(relaxation)):
            lost = left * relaxation[row] + sign * change[row]
            if lost <= least * own[row]:
                continue
            share, stride, is_top = lost / own[row], 1, True
            for size in shape[::-1]:
                index, up, down = row // stride % size, row + stride, row - stride
                if index < size - 1:
                    is_top &= share > (left * relaxation[up] + sign * change[up]) / own[up]
                if index > 0:
                    is_top &= share >= (left * relaxation[down] + sign * change[down]) / own[down]
                if not is_top:
                    break
                stride *= size
            if is_top:
                maxima.append(side * len(relaxation) + row)
                shares.append(share)
    return np.array(maxima), np.array(shares)
