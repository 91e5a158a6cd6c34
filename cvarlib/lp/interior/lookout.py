"""Watch the rows that are not held, and name those that a step would run into.

No row is ever violated, beyond a shift that vanishes as the iterate becomes feasible. Rows join
before they are crossed, so the iterate stays well inside and loses little by each addition.
"""

import numpy as np

from cvarlib.core.grid import Array, Indices
from cvarlib.lp.interior.frame import Frame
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
        self._closing, self._share = np.empty((2, *self.room.shape))

    def release(self, keys: Indices) -> tuple[Array, Array]:
        """Stop watching rows that are now held. Return their room, and how much of it is shift."""
        positions, sides = np.divmod(keys, 3)
        flat = self.room.reshape(2, -1)
        room, flat[sides, positions] = flat[sides, positions], np.inf
        return room, self.left * self._shift.ravel()[positions] + self._leeway

    def advance(self, change: Array, step: float, held: int) -> tuple[float, Indices]:
        """Move the masses by `step * change`, or by less if rows are in the way.

        Return the step taken, and some of those rows, spread over the grid, to join the `held`.
        """
        shift = np.multiply(self._shift, self.left, out=self._closing[1])
        np.subtract(shift, change, out=self._closing[0])
        shift += change
        share = np.divide(self._closing, self.room, out=self._share).ravel()
        alarm = NEAR_MISS if held < self._frame.cheap_rows else MOST_ROOM_LOST
        crowded = np.flatnonzero(share > alarm / step)
        if len(crowded):
            step = min(step, MOST_ROOM_LOST / share[crowded].max())
        self._closing *= step
        self.room -= self._closing
        self.left *= 1 - step
        peaks = _peaks(share, crowded, self._frame.constraints.shape)
        chosen = peaks[np.argsort(-share[peaks], kind="stable")[: 60 + held // 3]]
        sides, positions = np.divmod(chosen, self._shift.size)
        return step, row_keys(positions, sides)

    def sees_no_violation(self) -> bool:
        shift = self.left * self._shift
        return all((room >= shift).all() for room in self.room)


def _peaks(scores: Array, candidates: Indices, shape: tuple[int, ...]) -> Indices:
    """Keep the flat positions that score higher than their neighbours along every axis."""
    stride = 1
    for size in reversed(shape):
        for offset, beats in ((1, np.greater), (-1, np.greater_equal)):
            at_edge = candidates // stride % size == (size - 1 if offset == 1 else 0)
            neighbours = scores.take(candidates + offset * stride, mode="clip")
            candidates = candidates[at_edge | beats(scores[candidates], neighbours)]
        stride *= size
    return candidates
