"""The check of the saved hurricane bounds must refuse a sound proof of something else."""

import pandas as pd
import pytest
from scipy import stats

import cvarlib
from compendium.examples import hurricane, hurricane_risks
from compendium.files import RUNS
from compendium.runs import verify
from compendium.runs.hurricane import lighter
from compendium.runs.true_hurricane import ASSUMPTION

COARSE = hurricane(4)


def test_the_committed_proofs_take_at_most_20_mb_each():
    sizes = [path.stat().st_size for path in RUNS.glob("*.npz")]
    assert len(sizes) == 2 and max(sizes) <= 20e6


def test_a_lighter_certificate_still_proves_its_bracket():
    bound = cvarlib.lower_bound(hurricane(6), 0.8, rtol=1e-6)
    rounded = lighter(bound)
    assert rounded is not bound and rounded.certified and rounded.verify()


@pytest.mark.parametrize(
    ("problem", "fault"),
    [
        (hurricane(5), "grid"),
        (hurricane(4, "mean"), "risks"),
        (cvarlib.Problem(COARSE.marginals, upper=ASSUMPTION["upper"]), "floor"),
        (cvarlib.Problem(COARSE.marginals, lower=cvarlib.independence), "ceiling"),
    ],
)
def test_a_bound_of_another_grid_problem_is_refused(problem, fault):
    right = cvarlib.lower_bound(COARSE, 0.8)
    low, high = right.bracket
    stated = pd.Series({"m": 4, "alpha": 0.8, "bracket_low": low, "bracket_high": high})
    verify.check_on_grid(right, stated)
    with pytest.raises(cvarlib.CertificateError, match=fault):
        verify.check_on_grid(cvarlib.lower_bound(problem, 0.8), stated)
    with pytest.raises(cvarlib.CertificateError, match="bracket"):
        verify.check_on_grid(right, stated.replace(low, low + 1))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"risks": hurricane_risks() | {"Miami": stats.lomax(2.1, scale=1.11e7)}}, "risks"),
        ({"upper": "comonotone"}, "assumption"),
        ({"alpha": 0.9}, "level"),
    ],
)
def test_a_true_bound_of_another_problem_is_refused(change, fault):
    options = {"risks": hurricane_risks(), "alpha": 0.8, "rtol": 0.5, **ASSUMPTION}
    right, wrong = (cvarlib.assess(**options | x).levels[0].lower for x in ({}, change))
    stated = pd.Series({"alpha": 0.8, "lower_from": right.bracket[0], "lower_to": right.bracket[1]})
    verify.check_true(right, "lower", stated)
    with pytest.raises(cvarlib.CertificateError, match=fault):
        verify.check_true(wrong, "lower", stated)
