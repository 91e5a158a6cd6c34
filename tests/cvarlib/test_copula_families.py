"""The families against closed forms, high-precision arithmetic and SciPy's estimate."""

from decimal import Decimal, localcontext
from itertools import combinations
from math import prod

import numpy as np
import pytest
from scipy import integrate, stats

from cvarlib import clayton, frank, gaussian, gumbel, student
from cvarlib.core import grid
from cvarlib.core.limits import on_grid

LEVELS = np.array([0.01, 0.3, 0.6, 0.9, 0.999, 1])
MATRIX = np.array([[1, -0.5, 0.3], [-0.5, 1, 0.6], [0.3, 0.6, 1]])
FAMILIES = [clayton, gumbel, frank, gaussian]


def assert_is_copula(copula, risks, levels=LEVELS):
    pmf = grid.difference(on_grid(copula, [levels] * risks, "copula"))
    assert pmf.min() > -1e-12
    for axis in range(risks):
        assert grid.margin(pmf, axis) == pytest.approx(np.diff(levels, prepend=0), abs=1e-12)


@pytest.mark.parametrize("tau", [0, 0.01, 0.5, 0.95])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_cell_has_mass_and_the_marginals_are_uniform(family, tau):
    assert_is_copula(family(tau=tau), 3)


def test_negative_dependence_gives_copulas_too():
    assert_is_copula(frank(tau=-0.95), 2)
    assert_is_copula(gaussian(tau=-0.95), 2)
    assert_is_copula(gaussian(-0.499), 3)
    assert_is_copula(gaussian(MATRIX), 3)
    assert_is_copula(gaussian(-0.2), 5, np.array([0.4, 0.95, 1]))


@pytest.mark.parametrize(("family", "tau"), [*((f, 0.4) for f in FAMILIES), (frank, -0.4)])
def test_tau_is_kendalls(family, tau):
    cdf = on_grid(family(tau=tau), [np.linspace(0, 1, 201)] * 2, "copula")
    centres = (cdf[1:, 1:] + cdf[:-1, 1:] + cdf[1:, :-1] + cdf[:-1, :-1]) / 4
    assert 4 * (centres * grid.difference(cdf)[1:, 1:]).sum() - 1 == pytest.approx(tau, abs=1e-3)


@pytest.mark.parametrize("theta", [-70, -1, 0.001, 3, 70])
def test_frank_keeps_its_digits(theta):
    with localcontext(prec=80):
        first, second, one = ((-Decimal(theta) * Decimal(u)).exp() - 1 for u in (0.7, 0.9, 1))
        exact = -(1 + first * second / one).ln() / Decimal(theta)
    assert frank(theta)([0.7, 0.9]) == pytest.approx(float(exact), abs=1e-14)


def test_gaussian_orthant_has_sheppards_closed_form():
    angles = sum(np.arcsin(MATRIX[pair]) for pair in combinations(range(3), 2))
    assert gaussian(MATRIX)([0.5] * 3) == pytest.approx(1 / 8 + angles / 4 / np.pi, abs=1e-13)
    assert gaussian(0.5)([0.5] * 8) == pytest.approx(1 / 9, abs=1e-13)


@pytest.mark.parametrize("risks", [2, 3, 4, 5])
def test_gaussian_routes_agree_with_each_other_and_with_scipy(risks):
    u = np.random.default_rng(risks).uniform(0.2, 1, (3, risks))
    matrix = np.where(np.eye(risks), 1, 0.8)
    assert gaussian(matrix)(u) == pytest.approx(gaussian(0.8)(u), abs=1e-12)
    estimate = stats.multivariate_normal(cov=matrix, seed=0).cdf(stats.norm.ppf(u))
    assert gaussian(matrix)(u) == pytest.approx(estimate, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: clayton(), "either theta or tau"),
        (lambda: clayton(2, tau=0.5), "either theta or tau"),
        (lambda: gumbel(0.5), "from 1 to 20; got 0.5"),
        (lambda: frank(tau=float("nan")), "got nan"),
        (lambda: frank(-2)([0.5] * 3), "two risks only"),
        (lambda: gaussian(-0.6)([0.5] * 3), "impossible for 3 risks"),
        (lambda: gaussian([[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: gaussian(MATRIX)([0.5] * 2), "for 3 risks; there are 2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("theta", [1e-12, 1e-7, 0.3, 38])
@pytest.mark.parametrize("u", [(0.7, 0.9, 0.5), (1e-12, 1e-9, 0.5), (1 - 1e-9, 1 - 1e-12, 0.999)])
def test_archimedean_copulas_keep_their_digits_near_independence_and_in_the_tails(theta, u):
    with localcontext(prec=120):
        t, g, points = Decimal(theta), Decimal(1 + theta / 2), [Decimal(x) for x in u]
        ratios = [((-t * x).exp() - 1) / ((-t).exp() - 1) for x in points]
        exact = {
            clayton(theta): (sum(x**-t for x in points) - 2) ** (-1 / t),
            gumbel(float(g)): (-(sum((-x.ln()) ** g for x in points) ** (1 / g))).exp(),
            frank(theta): -(1 + ((-t).exp() - 1) * prod(ratios)).ln() / t,
        }
    for copula, value in exact.items():
        assert copula(u) == pytest.approx(float(value), rel=1e-13, abs=0)
        assert copula(u) == pytest.approx(float(value), abs=1e-15)


@pytest.mark.parametrize("df", [1, 4, 100])
def test_students_copula(df):
    assert_is_copula(student(0.5, df), 3)
    angles = sum(np.arcsin(MATRIX[pair]) for pair in combinations(range(3), 2))
    assert student(MATRIX, df)([0.5] * 3) == pytest.approx(1 / 8 + angles / 4 / np.pi, abs=1e-13)
    # Given one t risk, the other is a t with one more degree of freedom.
    x, y = stats.t(df).ppf([0.3, 0.95])

    def density(z):
        spread = np.sqrt(0.75 * (df + z**2) / (df + 1))
        return stats.t(df).pdf(z) * stats.t(df + 1).cdf((y - 0.5 * z) / spread)

    assert student(0.5, df)([0.3, 0.95]) == pytest.approx(
        integrate.quad(density, -np.inf, x)[0], abs=1e-9
    )
