"""Bounds on a copula that hold at every level, and the named laws that are known to meet them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.core.limits import BoundSide
from cvarlib_portfolio.dependence.copulas import families, order
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.copulas.protocol import Copula


@dataclass(frozen=True)
class CdfBound:
    """One bound, named by its argument to `Problem`: a copula, moved outwards by `width`.

    An `Empirical` centre sets its bounds at its own levels only, and a `confidence` may then
    take the place of the width.
    """

    side: BoundSide
    centre: Copula
    width: float = 0.0
    confidence: float | None = None

    @property
    def is_floor(self) -> bool:
        return self.side.is_floor

    @property
    def is_survival(self) -> bool:
        return self.side.is_survival

    @property
    def is_copula(self) -> bool:
        """Whether the bound is itself a law."""
        return self.centre.is_copula and not (self.width or isinstance(self.centre, Empirical))

    def on_grid(self, levels: Sequence[Array]) -> Array:
        """Return the bound as `Problem` takes it, for risks with these cumulative weights."""
        if isinstance(self.centre, Empirical):
            band = self.centre.band(self.is_survival, self.width, self.confidence)
            return band.on_grid(levels, is_floor=self.is_floor)
        values = self.centre.on_grid(levels)
        if self.is_survival:
            values = grid.survival(grid.difference(values))
        return values - self.width if self.is_floor else values + self.width


@dataclass(frozen=True, eq=False)
class Assumption:
    """The `edges` that bound the joint law of `count` risks."""

    count: int
    edges: tuple[CdfBound, ...] = ()

    @cached_property
    def binding(self) -> tuple[CdfBound, ...]:
        """The edges less those that every law meets."""
        most = families.comonotone(self.count)
        edges = (edge for edge in self.edges if edge.is_floor or edge.centre != most)
        return tuple(edge for edge in edges if edge.width < 1 and self.count > 1)

    def limits(self, levels: Sequence[Array]) -> dict[str, Array]:
        """Return the arguments to `Problem` for risks with these cumulative weights."""
        return {edge.side: np.clip(edge.on_grid(levels), 0, 1) for edge in self.binding}

    @cached_property
    def laws(self) -> tuple[Copula, ...]:
        """The named copulas that meet every edge."""
        named: list[Copula] = [families.comonotone(self.count), families.independence(self.count)]
        named += [families.COUNTERMONOTONE] * (self.count == 2)
        named += [edge.centre for edge in self.edges if edge.centre.is_copula]
        named = list(dict.fromkeys(named))
        return tuple(law for law in named if all(self._meets(law, edge) for edge in self.binding))

    def _meets(self, law: Copula, edge: CdfBound) -> bool:
        lower, upper = (edge.centre, law) if edge.is_floor else (law, edge.centre)
        if order.is_below(lower, upper, self.count):
            return True
        # If any law lies between a floor and a ceiling, then each of the two lies between them.
        return any(
            other.is_copula and other.centre == law and other.is_survival == edge.is_survival
            for other in self.binding
            if other.is_floor != edge.is_floor
        )

    def extremes(self, *, is_floor: bool) -> list[Copula]:
        """Return the floors, or the ceilings, that are laws."""
        return [e.centre for e in self.binding if e.is_copula and e.is_floor == is_floor]

    @cached_property
    def only_law(self) -> Copula | None:
        """The copula that is both floor and ceiling of one function, if there is one."""
        copulas = {edge.side: edge.centre for edge in self.edges if edge.is_copula}
        for lower, upper in (
            (BoundSide.LOWER, BoundSide.UPPER),
            (BoundSide.SURVIVAL_LOWER, BoundSide.SURVIVAL_UPPER),
        ):
            floor = copulas.get(lower)
            if floor is not None and floor == copulas.get(upper, families.comonotone(self.count)):
                return floor
        return None


@dataclass(frozen=True)
class Join:
    """The sum of two earlier nodes of a tree, whose copula lies from `floor` to `ceiling`.

    Nodes are numbered with the risks first, and then the joins in order.
    """

    left: int
    right: int
    floor: Copula
    ceiling: Copula
    name: str = ""
