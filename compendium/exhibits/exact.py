"""Arithmetic in fractions, for claims that must not rest on a solver or on rounding.

A law is an array of `Fraction`, shaped like the grid. A solver may suggest one; nothing is
believed until it has been checked here.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

import cvarlib

Exact = np.ndarray
Number = Fraction | int


def fractions(numbers: ArrayLike) -> Exact:
    """Guess the simple fractions that some floats stand for."""
    guess = np.vectorize(lambda x: Fraction(float(x)).limit_denominator(10_000), otypes=[object])
    return guess(numbers)


def totals(values: Sequence[Sequence[int]]) -> Exact:
    return reduce(np.add.outer, [np.array(risk, dtype=object) for risk in values])


def orthants(shape: tuple[int, ...]) -> Exact:
    """Return the matrix of zeros and ones that maps a flat law to its flat cdf."""
    cells = np.array(list(np.ndindex(shape)))
    return (cells[None] <= cells[:, None]).all(axis=2).astype(int).astype(object)


def cdf(law: Exact) -> Exact:
    """Return P(X <= x)."""
    return (orthants(law.shape) @ law.ravel()).reshape(law.shape)


def survival(law: Exact) -> Exact:
    """Return P(X >= x)."""
    return (law.ravel() @ orthants(law.shape)).reshape(law.shape)


def is_uniform_law(law: Exact) -> bool:
    """Whether this is a law under which each risk takes its values with equal probability."""
    slices = [(part, size) for k, size in enumerate(law.shape) for part in law.swapaxes(0, k)]
    return law.min() >= 0 and all(part.sum() == Fraction(1, size) for part, size in slices)


def premium(z: Exact, law: Exact, t: Number) -> Fraction:
    """Return E (Z - t)+."""
    return (np.maximum(z - t, 0) * law).sum()


def cvar(z: Exact, law: Exact, alpha: Number) -> Fraction:
    """Return the least t + E (Z - t)+ / (1 - alpha), which some total attains.

    >>> cvar(np.arange(5, dtype=object), np.full(5, Fraction(1, 5)), Fraction(3, 4))
    Fraction(19, 5)
    """
    return min(t + premium(z, law, t) / (1 - alpha) for t in z.flat)


def law_on(shape: tuple[int, ...], masses: dict[tuple[int, ...], Fraction]) -> Exact:
    """Return a law from its masses. Cells are counted from 1, as in the paper."""
    law = np.full(shape, Fraction(0))
    for cell, mass in masses.items():
        law[tuple(index - 1 for index in cell)] = mass
    return law


def parity_law(parity: int) -> Exact:
    """Return the uniform law on the four points of {0, 1}^3 whose sum is even (0) or odd (1)."""
    return fractions((np.indices((2, 2, 2)).sum(axis=0) % 2 == parity) / 4)


class Proof(NamedTuple):
    """`law` shows that val(t) <= `primal`, and `multipliers` that val(t) >= `dual`."""

    law: Exact
    multipliers: Exact
    primal: Fraction
    dual: Fraction


@dataclass(frozen=True, eq=False)
class ExactProblem:
    """Risks that are uniform on whole numbers, with floor <= cdf <= ceiling."""

    values: Sequence[Sequence[int]]
    floor: Exact
    ceiling: Exact

    @classmethod
    def positive(cls, *values: Sequence[int]) -> "ExactProblem":
        """Bound the cdf by independence and comonotonicity."""
        levels = [fractions(np.arange(1, len(risk) + 1) / len(risk)) for risk in values]
        return cls(values, reduce(np.multiply.outer, levels), reduce(np.minimum.outer, levels))

    @property
    def totals(self) -> Exact:
        return totals(self.values)

    def in_floats(self) -> cvarlib.Problem:
        limits = self.floor.astype(float), self.ceiling.astype(float)
        return cvarlib.Problem(map(cvarlib.Marginal, self.values), *limits)

    def primal(self, law: Exact, alpha: Number, t: Number) -> Fraction:
        """Return t + E (Z - t)+ / (1 - alpha), and refuse a law that is not feasible."""
        is_within = (self.floor <= cdf(law)).all() and (cdf(law) <= self.ceiling).all()
        if not (is_uniform_law(law) and is_within):
            raise ValueError(f"this law is not feasible: {law.ravel().tolist()}")
        return t + premium(self.totals, law, t) / (1 - alpha)

    def dual(self, y: Exact, alpha: Number, t: Number) -> Fraction:
        """Return the bound on val(t) that weak duality gives, for any multipliers y on the cdf."""
        paid = (y * np.where(y > 0, self.floor, self.ceiling)).sum()
        left_over = np.maximum(self.totals - t, 0) - survival(y)
        return t + Fraction(paid + left_over.min()) / (1 - alpha)

    def prove(self, alpha: Number, t: Number) -> Proof:
        """Take a law and multipliers from a solver, and check in fractions that they meet."""
        sums = orthants(self.floor.shape).astype(float)
        limits = np.r_[self.ceiling.ravel(), -self.floor.ravel()].astype(float)
        cost = np.maximum(self.totals - t, 0).ravel().astype(float)
        found = linprog(cost, np.r_[sums, -sums], limits, method="highs-ds")
        law = fractions(found.x).reshape(self.floor.shape)
        on_ceiling, on_floor = fractions(found.ineqlin.marginals).reshape(2, *law.shape)
        y = on_ceiling - on_floor
        proof = Proof(law, y, self.primal(law, alpha, t), self.dual(y, alpha, t))
        if proof.primal != proof.dual:
            raise ArithmeticError(
                f"val({t}) is only known to lie in [{proof.dual}, {proof.primal}]"
            )
        return proof


def parity_problem() -> ExactProblem:
    """Return three coins, whose cdf lies between those of the odd and the even law."""
    return ExactProblem([[0, 1]] * 3, cdf(parity_law(1)), cdf(parity_law(0)))


def support(z: Exact, laws: dict[str, Exact]) -> Iterable[dict[str, object]]:
    """List the cells, counted from 1, on which any of the named laws has mass."""
    for cell in np.ndindex(z.shape):
        if any(law[cell] for law in laws.values()):
            masses = {name: law[cell] for name, law in laws.items()}
            yield {"cell": tuple(index + 1 for index in cell), "total": z[cell], **masses}
