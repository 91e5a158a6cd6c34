"""The Clayton, Gumbel, Frank and Gaussian copulas, by parameter or by Kendall's tau."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import pi, sin
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvarlib.copulas.basic import independence
from cvarlib.copulas.normal import normal_copula
from cvarlib.core.checks import finite_array
from cvarlib.core.grid import Array
from cvarlib.core.limits import Copula

# Beyond this the formulas overflow, and the copula is all but comonotone.
MAX_TAU = 0.95


@dataclass(frozen=True, repr=False)
class Family:
    """A copula with a name. With negative dependence, some are copulas of two risks only."""

    label: str
    cdf: Callable[[Array], Array]
    pairs_only: bool = False

    def __call__(self, u: ArrayLike) -> Array:
        points = np.asarray(u, dtype=float)
        if self.pairs_only and points.shape[-1] > 2:
            raise ValueError(f"{self} is for two risks only; there are {points.shape[-1]}")
        with np.errstate(divide="ignore", over="ignore"):
            return self.cdf(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])

    def __repr__(self) -> str:
        return self.label


def clayton(theta: float | None = None, *, tau: float | None = None) -> Copula:
    """Return (sum u_k^-theta - n + 1)^(-1/theta), theta >= 0: small losses come together.

    >>> round(float(clayton(tau=1 / 3)([0.5, 0.5])), 6)
    0.333333
    """
    from statsmodels.distributions.copula.api import ClaytonCopula

    theta = _parameter("clayton", "theta", theta, tau, ClaytonCopula().theta_from_tau, 0)
    cdf = partial(_library_cdf, ClaytonCopula, theta) if theta > 1e-8 else independence
    return Family(f"clayton(theta={theta:.6g})", cdf)


def gumbel(theta: float | None = None, *, tau: float | None = None) -> Copula:
    """Return exp(-(sum (-log u_k)^theta)^(1/theta)), theta >= 1: large losses come together.

    >>> gumbel(tau=0.5)
    gumbel(theta=2)
    """
    from statsmodels.distributions.copula.api import GumbelCopula

    theta = _parameter("gumbel", "theta", theta, tau, GumbelCopula().theta_from_tau, 0)
    cdf = partial(_library_cdf, GumbelCopula, theta) if theta > 1 else independence
    return Family(f"gumbel(theta={theta:.6g})", cdf)


def frank(theta: float | None = None, *, tau: float | None = None) -> Copula:
    """Return -log(1 + prod g(u_k) / g(1)^(n - 1)) / theta, where g(u) = exp(-theta u) - 1.

    A negative theta is for two risks only.

    >>> frank(tau=0.5)
    frank(theta=5.73628)
    """
    theta = _parameter("frank", "theta", theta, tau, _frank_theta, -MAX_TAU)
    cdf = partial(_frank_cdf, theta) if abs(theta) > 1e-8 else independence
    return Family(f"frank(theta={theta:.6g})", cdf, pairs_only=theta < 0)


def gaussian(rho: ArrayLike | None = None, *, tau: ArrayLike | None = None) -> Copula:
    """Return the copula of normal risks with correlation rho = sin(pi tau / 2).

    Give one number for all pairs, or a matrix of shape (n, n).

    >>> round(float(gaussian(0.5)([0.5, 0.5])), 6)
    0.333333
    """
    given: Any = rho if tau is None else tau
    if np.asarray(given, dtype=object).ndim == 0 or (rho is None) == (tau is None):
        common = _parameter("gaussian", "rho", rho, tau, lambda tau: sin(pi * tau / 2), -MAX_TAU)
        return Family(f"gaussian(rho={common:.6g})", partial(normal_copula, np.array(common)))
    matrix = finite_array(given, "gaussian's matrix")
    is_square = matrix.shape == (len(matrix),) * 2 and np.abs(matrix).max() <= 1 + 1e-9
    if not (is_square and np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise ValueError(
            "gaussian's matrix must be symmetric, with entries from -1 to 1 and a diagonal of "
            f"ones; got {matrix.tolist()}"
        )
    matrix = matrix if tau is None else np.sin(pi * matrix / 2)
    return Family(f"gaussian(rho={matrix.round(6).tolist()})", partial(normal_copula, matrix))


def _parameter(
    family: str,
    name: str,
    value: object,
    tau: object,
    from_tau: Callable[[float], float],
    least_tau: float,
) -> float:
    if (value is None) == (tau is None):
        raise ValueError(f"{family} needs either {name} or tau")
    if tau is None:
        given, low, high = value, from_tau(least_tau), from_tau(MAX_TAU)
    else:
        name, given, low, high = "tau", tau, least_tau, MAX_TAU
    if isinstance(given, bool) or not (
        isinstance(given, Real) and low <= float(given) <= high + 1e-9
    ):
        raise ValueError(f"{family}'s {name} must be from {low:.4g} to {high:.4g}; got {given!r}")
    return float(given) if tau is None else float(from_tau(float(given)))


def _library_cdf(family: type, theta: float, u: Array) -> Array:
    return family(theta, k_dim=u.shape[-1]).cdf(u)


def _frank_theta(tau: float) -> float:
    from scipy.optimize import brentq
    from statsmodels.distributions.copula.api import FrankCopula

    # statsmodels' tau holds for positive theta only, and tau is odd in theta.
    return np.sign(tau) * brentq(lambda theta: FrankCopula().tau(theta) - abs(tau), 0, 100)


def _frank_cdf(theta: float, u: Array) -> Array:
    """statsmodels' formula loses a digit for every 2.3 of theta; these two lose none."""
    others = u.shape[-1] - 1
    if theta < 1:
        return -np.log1p(np.expm1(-theta * u).prod(axis=-1) / np.expm1(-theta) ** others) / theta
    logarithm = np.log1p(-np.exp(-theta * u)).sum(axis=-1) - others * np.log1p(-np.exp(-theta))
    return -np.log(-np.expm1(logarithm)) / theta
