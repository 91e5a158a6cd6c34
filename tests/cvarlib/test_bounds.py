"""The default methods against published figures, a literal model and the naive scheme."""

from fractions import Fraction

import numpy as np
import oracles
import pytest
from oracles import FAMILIES, assert_same_bound, random_problem

import cvarlib
from compendium.examples import hurricane
from cvarlib import Marginal, Problem, lower_bound, upper_bound

# Lower and upper bound at alpha 0.8 in millions, from a separately written program.
HURRICANE = {
    4: (24.315011153, 29.349849396),
    6: (28.886663145, 34.979814042),
    8: (30.554909060, 36.855514987),
    10: (31.878064139, 38.732117543),
    15: (34.473924237, 41.030272365),
}


def test_the_global_minimum_is_found(trap):
    low = lower_bound(trap, 0.8)
    assert low.bracket[0] <= Fraction(122, 9) <= low.bracket[1]
    assert (low.value, low.t, low.certified) == (pytest.approx(122 / 9), 13, True)


@pytest.mark.parametrize("m", HURRICANE)
def test_hurricane_reference_values(m):
    for bound, expected in zip((lower_bound, upper_bound), HURRICANE[m], strict=True):
        result = bound(hurricane(m), 0.8)
        assert result.verify() and result.certified
        assert result.value / 1e6 == pytest.approx(expected, rel=1e-6)
        assert result.bracket[0] - 1e-3 <= 1e6 * expected <= result.bracket[1] + 1e-3


@pytest.mark.parametrize("family", FAMILIES)
def test_default_agrees_with_naive_scheme(family):
    shapes = [(5, 4), (3, 3, 3), (2, 3, 4), (2, 2, 3, 3), (4, 4, 3), (1, 3, 4), (2, 2, 2, 2)]
    for seed in range(28):  # each of the 7 shapes with each of 4 styles
        problem = random_problem(seed, family, oracles.STYLES[seed % 4], shapes)
        alpha = [0.05, 0.5, 0.6, 0.8, 0.95][seed % 5]
        assert_same_bound(lower_bound(problem, alpha), lower_bound(problem, alpha, method="naive"))


@pytest.mark.parametrize("seed", range(12))
def test_default_agrees_with_a_literal_model(seed):
    rng = np.random.default_rng(seed)
    risks = oracles.random_marginals(rng, [(4, 5), (3, 2, 4), (2, 2, 3, 2)][seed % 3], "negative")
    limits = oracles.random_limits(rng, risks, "ragged band")
    if seed % 2:
        tails = [np.cumsum(risk.weights[::-1])[::-1] for risk in risks]
        centre = np.prod(np.meshgrid(*tails, indexing="ij"), axis=0)
        limits |= {"survival_lower": centre - 0.01, "survival_upper": centre + 0.02}
    problem, alpha = Problem(risks, **limits), rng.uniform(0.1, 0.9)
    ours = lower_bound(problem, alpha).value, upper_bound(problem, alpha).value
    assert ours == pytest.approx(oracles.literal_bounds(risks, alpha, **limits), abs=5e-6)


def test_survival_bounds_add_information_from_three_risks_on():
    risks, free = [Marginal([0, 1, 2])] * 3, cvarlib.independence
    on_cdf, on_both = Problem(risks, free), Problem(risks, free, survival_lower=free)
    assert lower_bound(on_both, 0.9).bracket[0] > lower_bound(on_cdf, 0.9).bracket[1] + 0.1
    pair = Problem(risks[:2], survival_lower=free)
    assert_same_bound(lower_bound(pair, 0.9), lower_bound(Problem(risks[:2], free), 0.9))


def test_two_risks_need_no_lp():
    first, second = np.sort(np.random.default_rng(0).lognormal(size=(2, 1000)))
    risks = [Marginal(first), Marginal(second)]
    for lower, totals in (
        (cvarlib.independence, np.add.outer(first, second)),
        (None, first + second[::-1]),
    ):
        low = lower_bound(Problem(risks, lower), 0.95)
        assert (low.lp_count, low.certified, low.verify()) == (0, True, True)
        assert low.value == pytest.approx(cvarlib.cvar(totals.ravel(), 0.95), rel=1e-9)
    assert upper_bound(Problem(risks), 0.95).value == pytest.approx(
        cvarlib.cvar(first + second, 0.95)
    )


@pytest.mark.parametrize("solver", ["highs", "interior"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e9, 0), (1, 1e9), (1, -1e9)])
def test_units_do_not_matter(either_bound, solver, scale, shift):
    def solve(scale, shift):
        risks = [Marginal(scale * np.array(v) + shift) for v in ([0, 3, 7], [0, 3, 4], [0, 3, 7])]
        limits = cvarlib.band(cvarlib.independence, 0.05)
        return either_bound(Problem(risks, *limits), 0.8, solver=solver)

    moved = solve(scale, shift)
    assert moved.certified and moved.verify()
    assert (moved.value - 3 * shift) / scale == pytest.approx(solve(1, 0).value, rel=2e-6)


def test_the_order_of_the_risks_does_not_matter(either_bound):
    risks = oracles.random_marginals(np.random.default_rng(3), (3, 4, 5), "uniform")
    given = Problem(risks, cvarlib.independence, cvarlib.groups([0], [1, 2]))
    turned = Problem(risks[::-1], cvarlib.independence, cvarlib.groups([2], [0, 1]))
    assert_same_bound(either_bound(given, 0.7), either_bound(turned, 0.7))


@pytest.mark.parametrize("solver", ["highs", "interior"])
@pytest.mark.parametrize("values", [[-1, 0, 1], [0]])
def test_a_bound_of_zero_certifies(values, solver):
    low = lower_bound(Problem([Marginal(values)] * 3), 0.9, solver=solver)
    assert low.certified and low.verify()
    assert low.bracket[0] <= 0 <= low.bracket[1] < 1e-8


@pytest.mark.parametrize("method", ["auto", "epigraph"])
def test_constant_risks(either_bound, method):
    result = either_bound(
        Problem([Marginal([2]), Marginal([-7]), Marginal([1])]), 0.9, method=method
    )
    assert (result.value, result.certified, result.verify()) == (-4, True, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 95}, "alpha is the confidence level"),
        ({"rtol": 0}, "rtol"),
        ({"time_limit": -1}, "time_limit"),
        ({"method": "fast"}, "method.*'fast'"),
        ({"solver": "cplex"}, "solver.*'cplex'"),
    ],
)
def test_bad_options_are_refused_by_name(trap, either_bound, options, message):
    with pytest.raises(ValueError, match=message):
        either_bound(trap, **{"alpha": 0.8, **options})
