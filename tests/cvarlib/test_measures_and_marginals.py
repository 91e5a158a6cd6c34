from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import exact_cvar
from scipy import stats

from cvarlib import Marginal, Problem, cvar, var


def test_the_atom_at_var_is_split():
    assert cvar([0, 1, 2, 3, 4], 0.75) == pytest.approx(3.8, abs=1e-15)


def test_a_tail_of_one_atom_survives_rounding():
    assert 10 * (1 - 0.9) < 1
    assert (var(range(1, 11), 0.9), cvar(range(1, 11), 0.9)) == (9, 10)


@pytest.mark.parametrize("alpha", [1e-15, 0.5, 1 - 1e-15])
def test_a_constant_loss_gives_itself(alpha):
    assert cvar([7.25] * 3, alpha) == var([7.25] * 3, alpha) == 7.25


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(-50, 50), st.integers(0, 9)), min_size=1).filter(
        lambda law: any(count for _, count in law)
    ),
    st.integers(1, 99),
)
def test_measures_match_exact_fractions(law, percent):
    values, counts = zip(*law, strict=True)
    weights, alpha = [Fraction(count, sum(counts)) for count in counts], Fraction(percent, 100)
    reached = [v for v in values if sum(c for x, c in law if x <= v) >= alpha * sum(counts)]
    floats = np.array(weights, dtype=float)
    assert var(values, percent / 100, floats) == min(reached)
    expected = float(exact_cvar(values, weights, alpha))
    assert cvar(values, percent / 100, floats) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("container", [list, np.array, lambda x: pd.Series(x, index=[9, 4, 6])])
def test_containers_do_not_matter(container):
    values, weights = container([5, 1, 3]), container([0.2, 0.3, 0.5])
    assert cvar(values, 0.6, weights) == pytest.approx(4)
    assert Marginal(values, weights).weights.tolist() == [0.3, 0.5, 0.2]


@pytest.mark.parametrize("weights", [[0.333333] * 3, np.full(3, 1 / 3, np.float32)])
def test_rounded_weights_are_accepted(weights):
    assert Marginal([1, 2, 3], weights).weights == pytest.approx(1 / 3, abs=1e-15)


@pytest.mark.parametrize(
    ("values", "weights", "message"),
    [
        ([1, np.nan], None, r"values.*NaN at index \[1\]"),
        ([np.inf, 1], None, "values.*infinity"),
        ([], None, "values is empty"),
        ([[1, 2], [3, 4]], None, r"values.*shape \(2, 2\)"),
        (["a"], None, "values must be an array of real numbers"),
        ([1j], None, "complex"),
        ([1, 2, 3], [0.3] * 3, "sum to 0.9"),
        ([1, 2], [1.5, -0.5], "negative; got -0.5"),
        ([1, 2], [1], r"weights has shape \(1,\)"),
    ],
)
def test_bad_laws_are_refused_by_name(values, weights, message):
    with pytest.raises(ValueError, match=message):
        Marginal(values, weights)
    with pytest.raises(ValueError, match=message):
        cvar(values, 0.5, weights)


@pytest.mark.parametrize("alpha", [95, 0, 1, -0.1, float("nan"), "0.9", None])
def test_alpha_is_a_confidence_level(alpha):
    with pytest.raises(ValueError, match=f"alpha is the confidence level.*got {alpha!r}"):
        cvar([1, 2], alpha)


def test_ties_merge_and_zero_weights_go():
    risk = Marginal([3, -1, 3, 8], [0.25, 0.5, 0.25, 0])
    assert (risk.values.tolist(), risk.weights.tolist()) == ([-1, 3], [0.5, 0.5])


@pytest.mark.parametrize("shape", [1.2, 2.1, 5])
def test_bin_means_keep_a_paretos_cvar(shape):
    risk = Marginal.from_distribution(stats.lomax(shape, scale=1e7), m=10, rule="mean")
    for alpha in (0.1, 0.5, 0.9):
        expected = 1e7 * (shape / (shape - 1) * (1 - alpha) ** (-1 / shape) - 1)
        assert cvar(risk.values, alpha, risk.weights) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(3, 2),
        stats.poisson(4),
        stats.t(3),
        stats.rv_discrete(values=([1, 9], [0.3, 0.7])),
    ],
)
@pytest.mark.parametrize("m", [1, 7, [0, 0.5, 0.99, 1]])
def test_bin_means_keep_the_mean(law, m):
    risk = Marginal.from_distribution(law, m, rule="mean")
    assert risk.values @ risk.weights == pytest.approx(law.mean(), abs=1e-9)


def test_a_samples_bins_share_observations_and_merge_ties():
    assert Marginal.from_sample([0, 3, 6], m=2).values == pytest.approx([1, 5])
    risk = Marginal.from_sample([0.1] * 72 + list(range(1, 29)), m=10)
    assert (len(risk), risk.values[0], risk.weights[0]) == (4, 0.1, pytest.approx(0.7))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((stats.norm(), 0), "m must be"),
        ((stats.norm(), 2.5), "m must be"),
        ((stats.norm(), 10**12), "m must be"),
        ((stats.norm(), [0, 0.9]), "bin edges"),
        ((stats.norm(), 5, "median"), "rule"),
        ((stats.lomax(0.9), 5, "mean"), "finite mean"),
        ((stats.norm(0, -1), 5), "NaN"),
        (([1, 2], 5), "frozen SciPy distribution"),
    ],
)
def test_bad_discretisations_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Marginal.from_distribution(*arguments)


@pytest.mark.parametrize("family", [stats.gamma, stats.Normal])
def test_a_family_without_parameters_is_no_distribution(family):
    with pytest.raises(ValueError, match="a family with no parameters"):
        Marginal.from_distribution(family)


def test_a_problem_says_how_to_make_a_marginal():
    with pytest.raises(ValueError, match=r"risk 0 is a .*from_sample.*from_distribution"):
        Problem([stats.expon()] * 2)
