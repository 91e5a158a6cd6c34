"""What may be given as a bound on a cdf, and its values on a grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cvarlib.core.checks import finite_array
from cvarlib.core.grid import Array

# From points of the unit cube, shape (points, n), to shape (points,).
Copula = Callable[[Array], ArrayLike]
Limit = Copula | ArrayLike | None

POINTS_A_CALL = 250_000


@dataclass(frozen=True)
class BandEdge:
    """A copula's cdf, or survival function, moved by `shift` and kept within [0, 1]."""

    centre: Copula
    shift: float

    def __call__(self, u: Array) -> Array:
        return np.clip(np.asarray(self.centre(u)) + self.shift, 0, 1)


def on_grid(copula: Copula, levels: Sequence[Array], name: str) -> Array:
    """Evaluate a copula at every combination of the risks' cumulative weights."""
    shape = tuple(map(len, levels))
    values = np.empty(np.prod(shape))
    for start in range(0, values.size, POINTS_A_CALL):
        cells = np.arange(start, min(start + POINTS_A_CALL, values.size))
        indices = np.unravel_index(cells, shape)
        points = np.array([level[index] for level, index in zip(levels, indices, strict=True)]).T
        try:
            answer = finite_array(copula(points), f"the copula given as {name}")
        except TypeError as error:
            raise ValueError(f"{name} must take one array of shape (points, n): {error}") from error
        if answer.shape != cells.shape:
            raise ValueError(
                f"{name} must map an array of shape (points, n) to shape (points,); "
                f"it mapped {points.shape} to {answer.shape}"
            )
        values[cells] = answer
    return values.reshape(shape)
