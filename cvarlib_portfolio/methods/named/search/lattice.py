"""Choose the lattice and the factor's values, from a coarse first pass."""

from math import ceil, fsum, log2

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.named.check import FactorLaw
from cvarlib_portfolio.methods.named.check.convolution import (
    rounded_factor,
    spectra,
)
from cvarlib_portfolio.methods.named.check.factors import Factor
from cvarlib_portfolio.methods.named.check.lattice import Lattice, Transform
from cvarlib_portfolio.methods.named.check.laws import MAX_POINTS, MAX_VALUES, factor_of
from cvarlib_portfolio.risks.cells import Risk

# Risks times factor values times lattice points, for ten risks at effort 0: about 0.1 s.
WORK = 2.5e6
# The lattice errs like risks / points^2, and the factor like 1 / values. With so many points for
# ten risks, and so many atoms for each, the errors were about equal on lognormals.
POINTS, ATOMS = 500, 160
# The fewest values that are added to the landmarks, however many risks there are.
FEWEST_VALUES = 20
# This share of a risk's body or tail may lie off its lattice, so that it cannot stretch it.
NEGLIGIBLE = 1e-4


def factor_law(
    copula: Copula, loadings: Array | None, risks: tuple[Risk, ...], alpha: float, effort: int
) -> FactorLaw | None:
    """Return the law with its factor's values and its lattice, or None if it has no factor."""
    if (factor := factor_of(copula, loadings)) is None:
        return None
    tens = max(len(risks) / 10, 1)
    starts = _starts(risks, alpha)
    coarse = _lattice(starts, _beyond_var(risks, alpha) - fsum(starts), POINTS * tens**0.25, ATOMS)
    reach, worth = _first_pass(factor, risks, coarse, alpha)
    lattice = _lattice(starts, reach, POINTS * tens**0.25 * 1.6**effort, int(ATOMS * 1.6**effort))
    count = WORK * 4**effort * tens**0.8 / (len(risks) * lattice.points)
    values = _divide(factor.landmarks(), worth, int(np.clip(count, FEWEST_VALUES, MAX_VALUES / 2)))
    return FactorLaw(copula, values, *lattice, loadings)


def _starts(risks: tuple[Risk, ...], alpha: float) -> Array:
    """Return for each risk a loss below which it is hardly ever part of a total in the tail."""
    levels = [NEGLIGIBLE * alpha, 1 - (1 - alpha) ** (1 / len(risks)), 1 - NEGLIGIBLE * (1 - alpha)]
    low, typical, high = np.transpose([risk.quantile(levels) for risk in risks])
    # Under positive dependence the VaR is at least the sum of the typical losses. A risk that is
    # too low for the others to make that up is outside the tail. A fiftieth of the longest range
    # more keeps such a loss clear of the tail on the lattice too.
    return np.maximum(low, high - (high - typical).sum() - (high - low).max() / 50)


def _beyond_var(risks: tuple[Risk, ...], alpha: float) -> float:
    """Return a number above the total's VaR under any copula."""
    cvars = fsum(risk.cvar(alpha)[1] for risk in risks)
    quantiles = fsum(float(risk.quantile(1 - (1 - alpha) / len(risks))) for risk in risks)
    return min(cvars, quantiles + 1e-3 * abs(cvars - quantiles))


def _lattice(starts: Array, reach: float, points: float, atoms: int) -> Lattice:
    """The step is a power of two, so that losses in whole numbers can lie on the lattice."""
    reach = max(reach, 1e-12 * np.abs(starts).sum(), 1e-200)
    step = 2.0 ** round(log2(reach / points))
    return Lattice(starts, step, min(ceil(reach / step) + 1, MAX_POINTS), atoms)


def _first_pass(
    factor: Factor, risks: tuple[Risk, ...], lattice: Lattice, alpha: float
) -> tuple[float, Array]:
    """Return how far the lattice must reach, and the share of values for each gap of landmarks.

    Rounding the factor over a gap costs its mass times the rise of the premium across it. Cut in
    m parts it costs 1 / m of that, so the best m is proportional to the square root.
    """
    values, transform = factor.landmarks(), Transform(lattice.points, len(risks), alpha)
    product, means = spectra(factor, lattice.thin(risks, is_above=True), values, transform)
    cdfs = np.cumsum(transform.back(product), axis=1)
    down, up = (rounded_factor(factor, values, is_above=x)[0] for x in (False, True))
    low, high = (int((masses @ cdfs < alpha).sum()) for masses in (down, up))
    premiums = means + lattice.step * (cdfs[:, :low].sum(axis=1) - low)
    worth = np.sqrt(down[:-1] * np.maximum(np.diff(premiums), 0))
    # A twentieth more, since a finer lattice may put the VaR a little higher.
    return lattice.step * (1.05 * high + 2), worth / max(worth.sum(), 1e-300)


def _divide(landmarks: Array, shares: Array, count: int) -> Array:
    """Cut the gaps between landmarks evenly, by about `count` more values in all.

    Every landmark stays: with an atom at the VaR, a gap that adds nothing to the premium may still
    be what holds the VaR up.
    """
    parts = 1 + np.rint(count * shares).astype(int)
    ends = zip(landmarks[:-1], landmarks[1:], parts, strict=True)
    return np.unique(np.concatenate([np.linspace(a, b, part + 1) for a, b, part in ends]))
