"""Bounds on a copula at fixed levels, and what they imply at all others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib_portfolio.dependence.copulas.protocol import Pair


@dataclass(frozen=True, eq=False)
class Band:
    """Bounds at fixed `levels`: on the cdf, or on that of the mirrored risks.

    Each array is made when first used, by `part(-1)`, `part(0)` or `part(1)`.
    """

    levels: list[Array]
    part: Callable[[int], Array]
    is_mirrored: bool

    @cached_property
    def floor(self) -> Array:
        return self.part(-1)

    @cached_property
    def centre(self) -> Array:
        return self.part(0)

    @cached_property
    def ceiling(self) -> Array:
        return self.part(1)

    def on_grid(self, levels: Sequence[Array], *, is_floor: bool) -> Array:
        """Return the bound as `Problem` takes it, for risks with these cumulative weights."""
        if self.is_mirrored:
            levels = [1 - np.r_[0, level[:-1]] for level in levels]
        return self.envelope(levels, is_floor=is_floor)

    def envelope(self, levels: Sequence[Array], *, is_floor: bool) -> Array:
        """Return what the band implies at any levels v, since a copula's slopes lie from 0 to 1.

        That is the greatest floor(u) - sum (u - v)+, or the least ceiling(u) + sum (v - u)+.
        """
        values = self._tight_floor if is_floor else self._tight_ceiling
        for axis, (own, level) in enumerate(zip(self.levels, levels, strict=True)):
            # After tightening, only the two levels u on either side of v can matter.
            above = np.searchsorted(own, level).clip(max=len(own) - 1)
            low, high = values.take(above - 1, axis), values.take(above, axis)
            np.moveaxis(low, axis, 0)[above == 0] = 0
            if is_floor:
                high -= grid.along(own[above] - level, axis, values.ndim)
                values = np.maximum(low, high, out=low)
            else:
                low += grid.along(level - np.r_[0, own][above], axis, values.ndim)
                values = np.minimum(low, high, out=low)
        return values

    @cached_property
    def _tight_floor(self) -> Array:
        return _least_above(self.floor, self.levels)

    @cached_property
    def _tight_ceiling(self) -> Array:
        return -np.flip(_least_above(-np.flip(self.ceiling), [-u[::-1] for u in self.levels]))

    def face(self, pair: Pair) -> "Band":
        """Return the band of two of the risks, with all that the other points imply for them."""
        place = tuple(slice(None) if axis in pair else -1 for axis in range(len(self.levels)))

        def part(side: int) -> Array:
            if side:
                return (self._tight_floor if side < 0 else self._tight_ceiling)[place]
            return self.centre[place]

        return Band([self.levels[risk] for risk in pair], part, self.is_mirrored)


def _least_above(values: Array, levels: Sequence[Array]) -> Array:
    """Return the least function above `values` whose slope along each axis lies from 0 to 1."""
    for axis, level in enumerate(levels):
        u = grid.along(level, axis, values.ndim)
        from_above = np.flip(np.maximum.accumulate(np.flip(values - u, axis), axis), axis) + u
        values = np.maximum(np.maximum.accumulate(values, axis), from_above)
    return values
