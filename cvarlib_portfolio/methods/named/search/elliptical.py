"""What stands in for a Gaussian or t copula: one-factor loadings, and a half space."""

import numpy as np
from scipy import special

from cvarlib.core.grid import Array
from cvarlib_portfolio.dependence.copulas.families import Elliptical
from cvarlib_portfolio.methods.named.check import HalfSpaceLaw
from cvarlib_portfolio.methods.named.check.factors import MAX_LOADING
from cvarlib_portfolio.methods.named.check.laws import MAX_SLICES
from cvarlib_portfolio.risks.cells import Risk

# The slices of all risks together that take about 0.05 s. The t cdf is five times slower.
SLICES = 400_000
# Loadings are moved by this share, so that rounding cannot make the check refuse them.
NUDGE = 1e-12


def tail_sizes(risks: tuple[Risk, ...], alpha: float) -> Array:
    """Return how much each risk can add to the tail, as a positive share of the most."""
    sizes = np.array([risk.cvar(alpha)[0] - risk.expectation for risk in risks])
    return np.maximum(sizes / max(sizes.max(), 1e-300), 1e-9)


def half_space_law(
    copula: Elliptical, risks: tuple[Risk, ...], alpha: float, effort: int
) -> HalfSpaceLaw | None:
    """Weigh the scores by the risks' tails, which is the best choice for normal risks."""
    weights = tail_sizes(risks, alpha)
    if weights @ copula.correlations(len(risks)) @ weights < 1e-8 * weights.sum() ** 2:
        return None
    # A little more than 1 - alpha, since SciPy's t quantile can be off in the ninth digit.
    tail = (1 - alpha) * (1 + 1e-7 * alpha)
    threshold = -(special.ndtri(tail) if copula.df is None else special.stdtrit(copula.df, tail))
    slices = 4**effort * max(SLICES // len(risks), 2000) // (1 if copula.df is None else 5)
    return HalfSpaceLaw(copula, weights, float(threshold) - 1e-9, min(slices, MAX_SLICES))


def loadings_for(matrix: Array, sizes: Array, *, is_above: bool) -> Array | None:
    """Return a with a_i a_j above, or below, each correlation; None if none is found.

    Of those tried it takes the nearest, by `sizes @ a`. A one-factor matrix gets its own loadings.
    """
    others = ~np.eye(len(matrix), dtype=bool)
    if not is_above and matrix.min() < 0:
        return None
    matrix = np.where(others, matrix.clip(0), 0)
    extreme = matrix[others].max() if is_above else matrix[others].min()
    starts = _best_fit(matrix), np.ones(len(matrix))
    found = [_tightened(matrix, start, sizes, is_above=is_above) for start in starts]
    found = [a * (1 + (NUDGE if is_above else -NUDGE)) for a in found]
    found.append(np.full(len(matrix), np.sqrt(extreme) * (1 + (NUDGE if is_above else -NUDGE))))
    if not is_above:
        return max((a.clip(0, MAX_LOADING) for a in found), key=lambda a: sizes @ a)
    return min((a for a in found if a.max() <= MAX_LOADING), key=lambda a: sizes @ a, default=None)


def _best_fit(matrix: Array) -> Array:
    """Fit a_i a_j to the entries off the diagonal, by least squares with damped steps."""
    loadings = np.full(len(matrix), 0.5)
    for _ in range(200):
        others = np.maximum(loadings @ loadings - loadings**2, 1e-12)
        loadings = np.clip((loadings + matrix @ loadings / others) / 2, 1e-6, MAX_LOADING)
    return loadings


def _tightened(matrix: Array, start: Array, sizes: Array, *, is_above: bool) -> Array:
    """Scale the loadings until they bound the matrix; then move each as far back as it can go."""
    extreme = np.max if is_above else np.min
    ratios = matrix / np.outer(start, start)
    np.fill_diagonal(ratios, 0 if is_above else np.inf)
    loadings = start * np.sqrt(extreme(ratios, axis=1))
    for risk in np.argsort(-sizes, kind="stable"):
        binding = (loadings > 0) & (np.arange(len(loadings)) != risk)
        if binding.any():
            limit = extreme(matrix[risk, binding] / loadings[binding])
            loadings[risk] = limit if is_above else min(limit, MAX_LOADING)
    return loadings
