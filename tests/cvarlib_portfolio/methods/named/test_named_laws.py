"""The CVaR under a named copula, against closed forms."""

import numpy as np
import pytest
from brackets import assert_holds, gamma_cvar, level_of, normal_cvar
from scipy import stats

import cvarlib


@pytest.mark.parametrize(("floor", "ceiling"), [(0.2, 0.6), (-0.7, -0.1), (0.0, 0.9)])
def test_two_normals_between_two_gaussian_copulas(floor, ceiling):
    copulas = {"lower": cvarlib.gaussian(floor), "upper": cvarlib.gaussian(ceiling)}
    level = level_of([stats.norm(5, 1), stats.norm(0, 2)], 0.99, rtol=1e-3, **copulas)
    for bound, rho in ((level.lower, floor), (level.upper, ceiling)):
        assert_holds(bound, 5 + normal_cvar(np.sqrt(5 + 4 * rho), 0.99), 1e-3)
        assert bound.lp_count == 0


def test_a_pinned_t_copula_gives_a_t_total():
    copula, q = "student:rho=0.5,df=5", stats.t(5).ppf(0.95)
    level = level_of([stats.t(5)] * 2, 0.95, lower=copula, upper=copula, rtol=0.01)
    truth = np.sqrt(3) * stats.t(5).pdf(q) * (5 + q**2) / 4 / 0.05
    assert_holds(level.lower, truth, 0.01)
    assert_holds(level.upper, truth, 0.01)


@pytest.mark.parametrize(
    ("risks", "copula", "truth", "width"),
    [
        ([stats.expon()] * 5, "independence", gamma_cvar(5, 0.95), 1e-4),
        ([stats.norm()] * 3, "gaussian:0.5", normal_cvar(6**0.5, 0.95), 0.02),
        ([stats.norm()] * 3, "groups:L0/L1+L2", normal_cvar(5**0.5, 0.95), 1e-4),
    ],
)
def test_pinned_copulas(risks, copula, truth, width):
    level = level_of(risks, 0.95, lower=copula, upper=copula, rtol=width)
    assert_holds(level.lower, truth, width)
    assert_holds(level.upper, truth, width)
