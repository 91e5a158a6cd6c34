"""What is known of copulas without evaluating them: their margins, and which lies below which."""

from functools import cache
from typing import Any

import numpy as np

from cvarlib.copulas import archimedean, basic
from cvarlib.copulas.family import Family
from cvarlib.copulas.own import Margin, Own
from cvarlib.core.grid import Array

# A `Family`, an `Own`, a `Margin` or an `Empirical`: anything with a name and `on_grid`.
Known = Any

COUNTERMONOTONE = Family(
    "countermonotone", (), "countermonotone", lambda u: np.maximum(u[0] + u[1] - 1, 0), False
)


@cache
def independent(count: int) -> Known:
    return basic.groups(*([risk] for risk in range(count)))


@cache
def together(count: int) -> Known:
    return basic.groups(range(count))


def rebuild(name: str, parameters: tuple) -> Known:
    """Return the `Family` with this name and these parameters."""
    if name == COUNTERMONOTONE.name:
        return COUNTERMONOTONE
    if name in ("gaussian", "student"):
        from cvarlib.copulas import elliptical  # SciPy is slow to load

        return getattr(elliptical, name)(*parameters)
    makers = {name: getattr(archimedean, name) for name in ("clayton", "gumbel", "frank")}
    return (makers | {"groups": basic.groups})[name](*parameters)


def simplest(copula: Any, count: int) -> Known:
    """Return a copula of `count` risks in the form that says the most about it."""
    if copula is basic.independence or copula is basic.comonotone:
        return independent(count) if copula is basic.independence else together(count)
    if not isinstance(copula, Family):
        return Own(copula, getattr(copula, "__name__", None) or repr(copula)[:200])
    neutral = {"clayton": (0,), "frank": (0,), "gumbel": (1,), "gaussian": (0,)}
    return independent(count) if neutral.get(copula.name) == copula.parameters else copula


def margin(copula: Known, pair: tuple[int, int], count: int) -> Known:
    """Return the copula of two of the risks, `pair[0] < pair[1]`."""
    if count == 2:
        return copula
    if isinstance(copula, Own):
        return Margin(copula, pair, count)
    if copula.name == "groups":
        is_one = any(pair[0] in group and pair[1] in group for group in copula.parameters)
        return together(2) if is_one else independent(2)
    if isinstance(matrix := copula.parameters[0], tuple):
        rho = float(np.clip(matrix[pair[0]][pair[1]], -1, 1))
        return simplest(rebuild(copula.name, (((1, rho), (rho, 1)), *copula.parameters[1:])), 2)
    return copula


def is_below(first: Known, second: Known, count: int) -> bool:
    """Whether `first` is known to be below `second` in the supermodular order.

    Its cdf, its survival function and the CVaR of its total are then all at most the other's.
    """
    if first == second or first is COUNTERMONOTONE or second == together(count):
        return True
    if first == independent(count) and second.is_positive:
        return True
    if second == independent(count) and first.name == "frank":
        return bool(first.parameters[0] < 0)
    if first.name == second.name and first.name in ("clayton", "gumbel", "frank"):
        return bool(first.parameters <= second.parameters)
    is_normal = {first.name, second.name} <= {"groups", "gaussian"}
    is_student = first.name == second.name == "student"
    if is_normal or (is_student and first.parameters[1] == second.parameters[1]):
        return bool((_correlations(first, count) <= _correlations(second, count)).all())
    return False


def _correlations(copula: Family, count: int) -> Array:
    if copula.name != "groups":
        return np.where(np.eye(count), 1, np.array(copula.parameters[0]))
    group_of = np.zeros(count)
    for number, members in enumerate(copula.parameters):
        group_of[list(members)] = number
    return 1.0 * np.equal.outer(group_of, group_of)
