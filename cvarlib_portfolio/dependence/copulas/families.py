"""The parametric copulas, with what is known of them beyond their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from cvarlib.copulas import archimedean, basic
from cvarlib.copulas.family import Family
from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib_portfolio.dependence.copulas.protocol import Copula, Pair


@dataclass(frozen=True, repr=False)
class Parametric:
    """The copula that `cvarlib.<name>(*parameters)` returns. A saved result holds these two."""

    name: str
    parameters: tuple

    is_copula = True

    @cached_property
    def _family(self) -> Family:
        raise NotImplementedError

    @property
    def is_positive(self) -> bool:
        return self._family.is_positive

    def __call__(self, u: ArrayLike) -> Array:
        return self._family(u)

    def on_grid(self, levels: Sequence[Array]) -> Array:
        return self._family.on_grid(levels)

    def margin(self, pair: Pair, count: int) -> Copula:
        return self

    def __repr__(self) -> str:
        return repr(self._family)


class Archimedean(Parametric):
    """A Clayton, Gumbel or Frank copula."""

    @cached_property
    def _family(self) -> Family:
        return getattr(archimedean, self.name)(self.theta)

    @property
    def theta(self) -> float:
        return self.parameters[0]


class Groups(Parametric):
    """Independent groups of comonotone risks. Each parameter lists one group's risks."""

    df = None

    @cached_property
    def _family(self) -> Family:
        return basic.groups(*self.parameters)

    def margin(self, pair: Pair, count: int) -> Copula:
        is_one_group = any(pair[0] in group and pair[1] in group for group in self.parameters)
        return comonotone(2) if is_one_group else independence(2)

    def correlations(self, count: int) -> Array:
        """Return the matrix of the Gaussian copula that this is, shape (count, count)."""
        group_of = np.zeros(count)
        for number, members in enumerate(self.parameters):
            group_of[list(members)] = number
        return 1.0 * np.equal.outer(group_of, group_of)


class Elliptical(Parametric):
    """A Gaussian or t copula, with one correlation for all pairs or with a matrix."""

    @cached_property
    def _family(self) -> Family:
        from cvarlib.copulas import elliptical  # SciPy is slow to load

        return getattr(elliptical, self.name)(*self.parameters)

    @property
    def df(self) -> float | None:
        """The degrees of freedom, or None for a Gaussian copula."""
        return self.parameters[1] if len(self.parameters) > 1 else None

    @property
    def common_correlation(self) -> float | None:
        return None if isinstance(self.parameters[0], tuple) else self.parameters[0]

    def correlations(self, count: int) -> Array:
        """Return the matrix, shape (count, count)."""
        return np.where(np.eye(count), 1, np.array(self.parameters[0]))

    def margin(self, pair: Pair, count: int) -> Copula:
        if self.common_correlation is not None or count == 2:
            return self
        rho = float(np.clip(self.parameters[0][pair[0]][pair[1]], -1, 1))
        return Elliptical(self.name, (((1, rho), (rho, 1)), *self.parameters[1:]))


class Countermonotone(Parametric):
    """Of two risks, one falls as the other rises. No copula lies below this one."""

    is_positive = False

    def __call__(self, u: ArrayLike) -> Array:
        return np.maximum(np.sum(u, axis=-1) - 1, 0)

    def on_grid(self, levels: Sequence[Array]) -> Array:
        return grid.frechet(levels)[0]

    def __repr__(self) -> str:
        return self.name


COUNTERMONOTONE = Countermonotone("countermonotone", ())

CLASSES: dict[str, type[Parametric]] = {
    **dict.fromkeys(["clayton", "gumbel", "frank"], Archimedean),
    **dict.fromkeys(["gaussian", "student"], Elliptical),
    "groups": Groups,
    "countermonotone": Countermonotone,
}
# The parameters at which a family is independence.
NEUTRAL = {"clayton": (0,), "frank": (0,), "gumbel": (1,), "gaussian": (0,)}


@cache
def independence(count: int) -> Groups:
    return Groups("groups", tuple((risk,) for risk in range(count)))


@cache
def comonotone(count: int) -> Groups:
    return Groups("groups", (tuple(range(count)),))


def parametric(name: str, parameters: tuple) -> Parametric:
    return CLASSES[name](name, parameters)


def from_function(function: object, count: int) -> Parametric | None:
    """Return one of cvarlib's copulas of `count` risks in its simplest form; None for any other."""
    if function is basic.independence:
        return independence(count)
    if function is basic.comonotone:
        return comonotone(count)
    if not isinstance(function, Family | Parametric):
        return None
    if NEUTRAL.get(function.name) == function.parameters:
        return independence(count)
    return parametric(function.name, function.parameters)
