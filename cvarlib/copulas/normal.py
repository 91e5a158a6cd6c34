"""The Gaussian copula by fixed quadrature.

SciPy's multivariate normal cdf is a randomised estimate, and its noise would give cells of the
grid negative mass.
"""

from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

from cvarlib.core.grid import Array

MAX_MATRIX_RISKS = 5
LEAST_EIGENVALUE = 1e-3


def normal_copula(correlation: Array, u: Array) -> Array:
    """Evaluate at `u`, shape (points, n), for one common correlation or an (n, n) matrix."""
    risks = u.shape[1]
    x = np.clip(ndtri(u), -10, 10)
    if correlation.ndim == 0:
        if correlation >= 0:
            return _one_factor(float(correlation), x)
        correlation = np.where(np.eye(risks), 1.0, correlation)
    if len(correlation) != risks:
        raise ValueError(f"gaussian's matrix is for {len(correlation)} risks; there are {risks}")
    if risks > MAX_MATRIX_RISKS:
        raise ValueError(
            f"with more than {MAX_MATRIX_RISKS} risks, gaussian takes one correlation of 0 or more"
        )
    if (least := np.linalg.eigvalsh(correlation)[0]) < LEAST_EIGENVALUE:
        raise ValueError(
            f"gaussian's correlations are impossible for {risks} risks, or nearly so: the least "
            f"eigenvalue of their matrix is {least:.3g}, and must be {LEAST_EIGENVALUE} or more"
        )
    return _plackett(correlation, x.T)


def _one_factor(rho: float, x: Array) -> Array:
    """Given a common normal factor the risks are independent; average over it."""
    step = 0.6 / np.sqrt(1 + x.shape[1] * rho / (1 - rho))
    factors = np.arange(-8.5, 8.5, step)
    weights = np.exp(-(factors**2) / 2)
    total = np.zeros(len(x))
    for factor, weight in zip(factors, weights / weights.sum(), strict=True):
        total += weight * ndtr((x - np.sqrt(rho) * factor) / np.sqrt(1 - rho)).prod(axis=1)
    return total


def _plackett(correlation: Array, x: Array) -> Array:
    """Integrate from independence to `correlation`, for `x` of shape (n, points).

    The cdf's derivative in one correlation is that pair's density times the conditional cdf of
    the other risks (Plackett's identity).
    """
    total = ndtr(x).prod(axis=0)
    if len(x) < 2:
        return total
    for share, weight in zip(*_path_nodes(correlation), strict=True):
        blend = share * correlation + (1 - share) * np.eye(len(x))
        for pair in map(list, combinations(range(len(x)), 2)):
            rest = [risk for risk in range(len(x)) if risk not in pair]
            inverse = np.linalg.inv(blend[np.ix_(pair, pair)])
            slopes = blend[np.ix_(rest, pair)] @ inverse
            covariance = blend[np.ix_(rest, rest)] - slopes @ blend[np.ix_(pair, rest)]
            spread = np.sqrt(np.diag(covariance))[:, None]
            others = _plackett(
                covariance / spread / spread.T, (x[rest] - slopes @ x[pair]) / spread
            )
            density = np.exp(-(x[pair] * (inverse @ x[pair])).sum(axis=0) / 2) / (2 * np.pi)
            total += (
                weight * correlation[*pair] * np.sqrt(np.linalg.det(inverse)) * density * others
            )
    return total


def _path_nodes(correlation: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes on (0, 1), crowded where the blend comes close to singular."""
    least = min(np.linalg.eigvalsh(correlation)[0], 0.99)
    nodes, weights = np.polynomial.legendre.leggauss(int(12 - 5 * np.log(least)))
    remaining = least ** ((nodes + 1) / 2)
    return (1 - remaining) / (1 - least), weights / 2 * -np.log(least) * remaining / (1 - least)
