"""Watch the rows that are not held, and name those that a step would run into.

No row is ever violated, beyond a shift that vanishes as the iterate becomes feasible. Rows join
before they are crossed, so the iterate stays well inside and loses little by each addition.
"""

import numpy as np

from cvarlib.core.grid import Array, Indices
from cvarlib.lp.interior.frame import Frame
from cvarlib.lp.interior.kernels.compiled import kernel
from cvarlib.lp.interior.rows import row_keys

# A step may take this share of a watched row's room. A row that would lose more is in the way.
MOST_ROOM_LOST = 0.7
# While rows are cheap, one that would lose this share is held too, before it blocks a step.
NEAR_MISS = 0.45


class Lookout:
    """`room` has shape (2, *floor.shape): the shifted distances to the floor and the ceiling.

    The shift is `left * shift`, and `left` falls to zero with the iterate's infeasibility. Many
    rows are implied by others and have no room at all, so each may be crossed by `leeway`.
    """

    def __init__(
        self, frame: Frame, masses: Array, shift: Array, left: float, leeway: float
    ) -> None:
        self._frame, self._shift, self.left, self._leeway = frame, shift, left, leeway
        constraints = frame.constraints
        self.room = np.stack([masses - constraints.floor, constraints.ceiling - masses])
        self.room += left * shift + leeway
        # An earlier path may have had more leeway.
        np.maximum(self.room, leeway / 100, out=self.room)
        self.room.reshape(2, -1)[:, frame.enforced] = np.inf

    def release(self, keys: Indices) -> tuple[Array, Array]:
        """Stop watching rows that are now held. Return their room, and how much of it is shift."""
        positions, sides = np.divmod(keys, 3)
        flat = self.room.reshape(2, -1)
        room, flat[sides, positions] = flat[sides, positions], np.inf
        return room, self.left * self._shift.ravel()[positions] + self._leeway

    def watch(self, keys: Indices, distances: Array) -> None:
        """Watch rows again that were held, and lie at these distances from their bounds."""
        positions, sides = np.divmod(keys, 3)
        room = distances + self.left * self._shift.ravel()[positions] + self._leeway
        self.room.reshape(2, -1)[sides, positions] = np.maximum(room, self._leeway / 100)

    def advance(self, change: Array, step: float, held: int) -> tuple[float, Indices]:
        """Move the masses by `step * change`, or by less if rows are in the way.

        Return the step taken, and some of those rows, spread over the grid, to join the `held`.
        """
        motion = self.room.reshape(2, -1), self._shift.ravel(), self.left, change.ravel()
        alarm = NEAR_MISS if held < self._frame.cheap_rows else MOST_ROOM_LOST
        peaks, shares = _peaks(*motion, alarm / step, np.array(self._frame.constraints.shape))
        if len(peaks):
            step = min(step, MOST_ROOM_LOST / shares.max())
        _close_in(*motion, step)
        self.left *= 1 - step
        chosen = peaks[np.argsort(-shares, kind="stable")[: 60 + held // 3]]
        sides, positions = np.divmod(chosen, self._shift.size)
        return step, row_keys(positions, sides)

    def sees_no_violation(self) -> bool:
        return _has_room(self.room.reshape(2, -1), self._shift.ravel(), self.left)


@kernel
def _has_room(room: Array, shift: Array, left: float) -> bool:
    for row in range(len(shift)):  # noqa: SIM110
        if min(room[0, row], room[1, row]) < left * shift[row]:
            return False
    return True


@kernel
def _close_in(room: Array, shift: Array, left: float, change: Array, step: float) -> None:
    for row in range(len(shift)):
        room[0, row] -= step * (left * shift[row] - change[row])
        room[1, row] -= step * (left * shift[row] + change[row])


@kernel
def _peaks(
    room: Array, shift: Array, left: float, change: Array, least: float, shape: Indices
) -> tuple[Indices, Array]:
    """Find the rows that a whole step costs a greater share of their room than their neighbours.

    Return their flat positions in `room` and those shares, where these are above `least`.
    """
    peaks, shares = [], []
    for side in range(2):
        sign, own = 2.0 * side - 1, room[side]
        for row in range(len(shift)):
            lost = left * shift[row] + sign * change[row]
            if lost <= least * own[row]:
                continue
            share, stride, is_peak = lost / own[row], 1, True
            for size in shape[::-1]:
                index, after, before = row // stride % size, row + stride, row - stride
                if index < size - 1:
                    is_peak &= share > (left * shift[after] + sign * change[after]) / own[after]
                if index > 0:
                    is_peak &= share >= (left * shift[before] + sign * change[before]) / own[before]
                if not is_peak:
                    break
                stride *= size
            if is_peak:
                peaks.append(side * len(shift) + row)
                shares.append(share)
    return np.array(peaks), np.array(shares)
