"""Checkerboard laws have the cdf and the CVaR that they claim."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvarlib
from cvarlib import assess


def test_a_checkerboard_has_the_cvar_and_the_cdf_that_it_claims(solved):
    law, rng, size = solved.law, np.random.default_rng(0), 2_000_000
    cells = np.unravel_index(rng.choice(law.pmf.size, size, p=law.pmf.ravel()), law.pmf.shape)
    u = np.empty((size, 3))
    for k, (risk, cuts) in enumerate(zip(solved.setting.risks, law.cuts, strict=True)):
        ends = np.r_[risk.levels[cuts], 1]
        u[:, k] = rng.uniform(ends[cells[k]], ends[cells[k] + 1])
    assert cvarlib.cvar(stats.lognorm(0.5).ppf(u).sum(axis=1), 0.8) == pytest.approx(
        solved.value, rel=2e-3
    )
    for point in rng.random((20, 3)):
        assert (u <= point).all(axis=1).mean() >= point.prod() - 2e-3


@pytest.mark.parametrize("options", [{"width": 0.02}, {"confidence": 0.9}])
def test_a_band_around_the_data_holds_the_observed_cvar(options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        np.exp(rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 3))), columns=list("abc")
    )
    [level] = assess(table, 0.9, band="data", survival_band="data", rtol=0.2, **options).levels
    assert level.lower.value <= level.references["observed"] + 1e-6 <= level.upper.value + 2e-6
    assert level.lower.bracket[0] >= level.marginals_only[0].bracket[0] - 1e-9
    assert level.lower.verify() and level.upper.verify()
