"""Bounds from the marginals alone, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from brackets import assert_holds, best_for_falling_density, level_of, normal_cvar
from scipy import stats

from cvarlib import assess
from cvarlib_portfolio.methods.marginals.check import TailAllocation


@pytest.mark.parametrize(
    ("risk", "count", "alpha"), [(stats.expon(), 6, 0.995), (stats.lomax(2), 4, 0.99)]
)
def test_equal_risks_with_a_falling_density(risk, count, alpha):
    level = level_of([risk] * count, alpha)
    assert_holds(level.lower, best_for_falling_density(risk, count, alpha), 1e-4)


def test_a_rising_density_is_the_mirror_image():
    risk, alpha = stats.expon(), 0.01
    mirrored = stats.weibull_max(1)
    truth = (alpha * best_for_falling_density(risk, 3, 1 - alpha) - 3) / (1 - alpha)
    assert_holds(level_of([mirrored] * 3, alpha, rtol=1e-4).lower, truth, 1e-4)


def test_normals_that_can_offset_each_other_and_those_that_cannot():
    level = level_of([stats.norm(0, sigma) for sigma in (10, 15, 20, 25, 30)], 0.995, rtol=0.02)
    assert_holds(level.lower, 0, 0.02)
    assert_holds(level.upper, normal_cvar(100, 0.995), 1e-6)
    level = level_of([stats.norm(0, sigma) for sigma in (1, 2, 9)], 0.9, rtol=1e-3)
    assert_holds(level.lower, normal_cvar(6, 0.9), 1e-3)


def test_hedged_columns_give_their_constant_total():
    first = np.random.default_rng(0).integers(0, 200, (20, 3))
    table = pd.DataFrame(np.c_[first, 210 - first], columns=list("abcdef"))
    assert_holds(assess(table, 0.9).levels[0].lower, 630, 1e-8)


def test_no_shares_prove_more_than_the_closed_form():
    setting = level_of([stats.expon()] * 3, 0.95, rtol=0.01).lower.setting
    truth, rng = best_for_falling_density(stats.expon(), 3, 0.95), np.random.default_rng(0)
    for mass in np.geomspace(1e-8, 0.999, 60):
        for is_mirrored in (False, True):
            shares = TailAllocation(mass, mass * rng.dirichlet([5] * 3) * (1 - 1e-12), is_mirrored)
            assert shares.proves(setting, 0.95, "lower") <= truth + 1e-9
