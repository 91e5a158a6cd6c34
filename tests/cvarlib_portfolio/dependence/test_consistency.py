"""Assumptions that no law meets are refused, and no others."""

from math import log

import numpy as np
import pytest
from brackets import named
from scipy import stats

from cvarlib import InfeasibleError, assess


@pytest.mark.parametrize("count", [2, 3, 30])
def test_copulas_that_cross_only_in_a_tail_are_infeasible(count):
    with pytest.raises(InfeasibleError, match="risks 1 and 2"):
        assess(named([stats.expon()] * count), lower="clayton:0.5", upper="gumbel:4")


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"atoms": 5}])
def test_a_noisy_copula_is_widened_and_not_called_infeasible(options, recwarn):
    rng = np.random.default_rng(0)

    def noisy(u):
        return u.prod(axis=1) + rng.uniform(-1e-5, 1e-5, len(u))

    result = assess(named([stats.expon()] * 3), 0.9, lower=noisy, **options)
    told = [*result.warnings, *(str(warning.message) for warning in recwarn)]
    assert any("numerical noise of 1." in text or "noise of 2e" in text for text in told)
    assert result.levels[0].upper.value == pytest.approx(3 * (1 + log(10)), rel=1e-6)
