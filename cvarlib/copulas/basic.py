"""The copulas that have no parameter, and a band about any copula."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from cvarlib.core.grid import Array
from cvarlib.core.limits import BandEdge, Copula


def independence(u: ArrayLike) -> Array:
    """Return u_1 u_2 ... u_n, for `u` of shape (..., n).

    >>> float(independence([0.5, 0.25]))
    0.125
    """
    return np.asarray(u).prod(axis=-1)


def comonotone(u: ArrayLike) -> Array:
    """Return min(u_1, ..., u_n), for `u` of shape (..., n): all risks move together.

    >>> float(comonotone([0.5, 0.25]))
    0.25
    """
    return np.min(u, axis=-1)


def groups(*members: Iterable[int]) -> Copula:
    """Return the copula of independent groups of comonotone risks, prod_g min_{k in g} u_k.

    Each argument lists the risks of one group, counted from 0. Every risk is in one group.

    >>> float(groups([0], [1, 2])(np.array([0.5, 0.25, 0.75])))
    0.125
    """
    listed = [tuple(group) if isinstance(group, Iterable) else () for group in members]
    risks = [risk for group in listed for risk in group]
    is_partition = all(isinstance(risk, Integral) for risk in risks) and (
        sorted(risks) == list(range(len(risks)))
    )
    if not (listed and all(listed) and is_partition):
        raise ValueError(
            f"groups must name each risk 0, 1, ... once, as in groups([0], [1, 2]); got {members}"
        )
    return _Groups(tuple(listed))


@dataclass(frozen=True)
class _Groups:
    members: tuple[tuple[int, ...], ...]

    def __call__(self, u: Array) -> Array:
        u = np.asarray(u)
        if (named := sum(map(len, self.members))) != u.shape[-1]:
            raise ValueError(f"the groups name {named} risks, but there are {u.shape[-1]}")
        return np.prod([comonotone(u[..., group]) for group in self.members], axis=0)


def band(copula: Copula, width: float) -> tuple[BandEdge, BandEdge]:
    """Return the bounds C - width and C + width, for the cdf or for the survival function.

    >>> lower, upper = band(independence, 0.125)
    >>> float(lower([0.5, 0.5])), float(upper([0.5, 0.5]))
    (0.125, 0.375)
    """
    if not callable(copula):
        raise ValueError(f"a band needs a copula at its centre; got {copula!r}")
    if not isinstance(width, Real) or not 0 <= width <= 1:
        raise ValueError(f"a band's width is a probability, from 0 to 1; got {width!r}")
    return BandEdge(copula, -float(width)), BandEdge(copula, float(width))
