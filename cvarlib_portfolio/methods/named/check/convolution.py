"""Bound the CVaR of a total whose risks are independent given a factor. See docs/named-laws.md.

Each risk is thinned to a few atoms, and the factor is rounded to a few values. For each value, a
product of Fourier transforms then gives the law of the total on a lattice.
"""

from collections.abc import Sequence
from math import fsum
from typing import NamedTuple

import numpy as np

from cvarlib.core.clock import check_time
from cvarlib.core.grid import EPSILON, Array
from cvarlib_portfolio.methods.common.setting import Attained
from cvarlib_portfolio.methods.named.check.factors import PROBABILITY_ERROR, Factor
from cvarlib_portfolio.methods.named.check.lattice import Lattice, Thinned, Transform
from cvarlib_portfolio.risks.cells import Risk


def rounded_factor(factor: Factor, values: Array, *, is_above: bool) -> tuple[Array, float]:
    """Return the masses of the factor rounded up, or down, to `values`.

    Also return the probability of passing the outermost value, which is rounded the wrong way.
    """
    survival = np.minimum.accumulate(factor.survival(values, is_above=is_above).clip(0, 1))
    if is_above:
        return -np.diff(np.r_[1, survival[:-1], 0]), float(survival[-1])
    return -np.diff(np.r_[1, survival[1:], 0]), float(1 - survival[0])


def given_factor(factor: Factor, at: int, risk: Thinned, values: Array) -> Array:
    """Return the weights of risk number `at` given each value, shape (values, atoms)."""
    check_time()
    below, above = np.cumsum(risk.weights)[:-1], np.cumsum(risk.weights[::-1])[-2::-1]
    cdf = np.ones((len(values), len(risk.weights) + 1))
    cdf[:, 0], cdf[:, 1:-1] = 0, factor.cdf(at, below, above, values)
    return np.diff(np.maximum.accumulate(cdf, axis=1))


def spectra(
    factor: Factor, risks: Sequence[Thinned], values: Array, transform: Transform
) -> tuple[Array, Array]:
    """Return the transform of the total's law and its mean, given each of the factor's values."""
    product, means = np.ones((len(values), 1), complex), np.zeros(len(values))
    for at, risk in enumerate(risks):
        weights = given_factor(factor, at, risk, values)
        product = product * transform.forward(risk.positions, weights)
        means += weights @ risk.values
    return product, means


def spectra_with_moments(
    factor: Factor, risks: Sequence[Thinned], values: Array, transform: Transform
) -> tuple[Array, Array, Array]:
    """As `spectra`, with the transform of E[total; the places add up to j] between the two."""
    product, moment = np.zeros((2, len(values), transform.length // 2 + 1), complex)
    product, means = product + 1, np.zeros(len(values))
    for at, risk in enumerate(risks):
        weights = given_factor(factor, at, risk, values)
        own = transform.forward(risk.positions, weights)
        moment *= own
        moment += product * transform.forward(risk.positions, weights * risk.values)
        product *= own
        means += weights @ risk.values
    return product, moment, means


def cvar_given_factor(
    factor: Factor,
    values: Array,
    risks: Sequence[Risk],
    lattice: Lattice,
    alpha: float,
    *,
    is_above: bool,
) -> Attained:
    """Return a number above, or below, the CVaR of the total.

    The factor is rounded to the increasing `values`. Any values and lattice give a true bound.
    """
    thinned = lattice.thin(risks, is_above=is_above)
    masses, misplaced = rounded_factor(factor, values, is_above=is_above)
    mixture = _Mixture(factor, values[masses > 0], masses[masses > 0], thinned)
    transform = Transform(lattice.points, len(risks), alpha)
    value, place = (_from_above if is_above else _from_below)(mixture, transform, lattice.step)
    # A probability that is off by e moves a premium by at most e times the span of the losses.
    sums = EPSILON * (max(map(len, risks)) + 2 * lattice.atoms + len(values))
    span = fsum(risk.values[-1] for risk in thinned)
    charge = (misplaced + 2 * (PROBABILITY_ERROR + sums)) * span
    charge = (charge + fsum(risk.excess for risk in thinned)) / (1 - alpha)
    value += fsum(risk.origin for risk in thinned) + (charge if is_above else -charge)
    return Attained(value, fsum(lattice.starts) + lattice.step * place)


class _Mixture(NamedTuple):
    factor: Factor
    values: Array
    masses: Array
    risks: Sequence[Thinned]


def _from_above(mixture: _Mixture, transform: Transform, step: float) -> tuple[float, int]:
    """Return the least t + (E Z - t + E (t - Z)+) / (1 - alpha) on the lattice, and its place.

    What wraps round only adds to the shortfall E (t - Z)+.
    """
    factor, values, masses, risks = mixture
    spectrum, mean = np.zeros(transform.length // 2 + 1, complex), 0.0
    for rows in transform.blocks(len(values)):
        product, means = spectra(factor, risks, values[rows], transform)
        spectrum, mean = spectrum + masses[rows] @ product, mean + float(masses[rows] @ means)
    t = step * np.arange(transform.points + 1, dtype=np.float64)
    shortfall = step * np.r_[0, np.cumsum(np.cumsum(transform.back(spectrum)))]
    shortfall += transform.error(t[:0:-1], len(values))
    bounds = t + (mean - t + shortfall) / (1 - transform.alpha)
    return float(bounds.min()), int(bounds.argmin())


def _from_below(mixture: _Mixture, transform: Transform, step: float) -> tuple[float, int]:
    """Return the total's mean where the places add up to the most, and where that event begins.

    The event is found from its complement, the body. What wraps round joins the body, in its
    probability and in its moments alike, so it changes the event and does no harm.
    """
    factor, values, masses, risks = mixture
    sums, mean = np.zeros((2, transform.length // 2 + 1), complex), 0.0
    for rows in transform.blocks(len(values)):
        product, moment, means = spectra_with_moments(factor, risks, values[rows], transform)
        sums += masses[rows] @ product, masses[rows] @ moment
        mean += float(masses[rows] @ means)
    (pmf, moments), error = transform.back(sums), transform.error(1.0, len(values))
    body = body_of(pmf, transform.alpha)
    in_tail = max(mean - body @ moments - 2 * error * mean, 0)
    return float(in_tail / (1 - body @ pmf + error)), int((body == 1).sum())


def body_of(pmf: Array, probability: float) -> Array:
    """Return the share of each place that lies in the lowest `probability` of a law."""
    reached = np.maximum.accumulate(np.r_[0, np.cumsum(pmf)])
    whole = int(np.searchsorted(reached[1:], probability))
    shares = 1.0 * (np.arange(len(pmf)) < whole)
    if whole < len(pmf) and probability > 0:
        shares[whole] = (probability - pmf[:whole].sum()) / pmf[whole]
    return shares.clip(0, 1)
