"""Watch the rows that are not held, and name those that a step would run into.

No row is ever violated, beyond a shift that vanishes as the iterate becomes feasible. Rows join
before they are crossed, so the iterate stays well inside and loses little by each addition.
"""

import numpy as np

from cvarlib.core.constraints import Constraints
from cvarlib.core.grid import Array, Indices
from cvarlib.lp.interior.rows import row_keys

# Without this, narrow rows that cost nothing to satisfy later would block the first steps.
LEAST_SHIFT = 0.003

# A step may take this share of a watched row's room. A row that would lose more is in the way.
MOST_ROOM_LOST = 0.7


class Lookout:
    """`room` has shape (2, *floor.shape): the shifted distances to the floor and the ceiling.

    Many rows are implied by others and have no room at all, so each may be crossed by `leeway`.
    """

    def __init__(
        self, constraints: Constraints, pmf: Array, enforced: Indices, leeway: float
    ) -> None:
        masses = constraints.masses(pmf)
        self._shape, self._leeway = constraints.shape, leeway
        self.room = np.stack([masses - constraints.floor, constraints.ceiling - masses])
        width = np.minimum(constraints.ceiling - constraints.floor, 1)
        self._shift = 1.5 * np.maximum(-self.room.min(axis=0), 0) + width / 10 + LEAST_SHIFT
        self.room += self._shift + leeway
        self.room.reshape(2, -1)[:, enforced] = np.inf
        self._closing, self._share = np.empty((2, *self.room.shape))

    def release(self, keys: Indices) -> tuple[Array, Array]:
        """Stop watching rows that are now held. Return their room, and how much of it is shift."""
        positions, sides = np.divmod(keys, 3)
        flat = self.room.reshape(2, -1)
        room, flat[sides, positions] = flat[sides, positions], np.inf
        return room, self._shift.ravel()[positions] + self._leeway

    def advance(self, change: Array, step: float, most: int) -> tuple[float, Indices]:
        """Move the masses by `step * change`, or by less if rows are in the way.

        Return the step taken, and up to `most` of those rows, spread over the grid.
        """
        np.subtract(self._shift, change, out=self._closing[0])
        np.add(self._shift, change, out=self._closing[1])
        share = np.divide(self._closing, self.room, out=self._share).ravel()
        crowded = np.flatnonzero(share > MOST_ROOM_LOST / step)
        if len(crowded):
            step = min(step, MOST_ROOM_LOST / share[crowded].max())
        self._closing *= step
        self.room -= self._closing
        self._shift *= 1 - step
        peaks = _peaks(share, crowded, self._shape)
        chosen = peaks[np.argsort(-share[peaks], kind="stable")[:most]]
        sides, positions = np.divmod(chosen, self._shift.size)
        return step, row_keys(positions, sides)

    def sees_no_violation(self) -> bool:
        return all((room >= self._shift).all() for room in self.room)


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
