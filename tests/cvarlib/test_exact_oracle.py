"""Seeded properties of the checker, against exact fractions.

With two risks, Theorem 6.1 puts both bounds at the floor's and the ceiling's own law.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import exact_cvar

import cvarlib
from cvarlib import CertificateError, InfeasibleError, Knot, Marginal, Problem
from cvarlib.core.problem import candidate_laws
from cvarlib.core.repair import Repair
from cvarlib.proofs.result import evaluate

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
COPULAS = {
    "countermonotone": (None, lambda u, v: max(u + v - 1, 0)),
    "independence": (cvarlib.independence, lambda u, v: u * v),
    "comonotone": (None, min),
}
BETWEEN = st.sampled_from(
    [
        ("countermonotone", "independence"),
        ("independence", "comonotone"),
        ("countermonotone", "comonotone"),
    ]
)
ALPHAS = st.sampled_from([0.05, 0.5, 0.8, 0.9, 0.999])


def exact_under(copula, risks, alpha):
    levels = [[0, *accumulate(map(Fraction, risk.weights))] for risk in risks]
    u, v = ([level / each[-1] for level in each] for each in levels)
    cdf, cells = COPULAS[copula][1], list(product(*map(range, map(len, risks))))
    masses = [
        cdf(u[i + 1], v[j + 1]) - cdf(u[i], v[j + 1]) - cdf(u[i + 1], v[j]) + cdf(u[i], v[j])
        for i, j in cells
    ]
    totals = [Fraction(risks[0].values[i]) + Fraction(risks[1].values[j]) for i, j in cells]
    return exact_cvar(totals, masses, alpha)


@st.composite
def extreme_risks(draw):
    size = draw(st.integers(1, 4))
    scales = st.sampled_from([1, 1, 1, 1e3, 1e6, 1e9, 1e12])
    values = [draw(st.integers(-2, 9)) / 9 * draw(scales) for _ in range(size)]
    weights = [draw(st.sampled_from([0.1, 0.3, 0.7, 1e-4, 1e-9, 1e-12])) for _ in range(size - 1)]
    return Marginal(values, np.r_[weights, 0.6] / (sum(weights) + 0.6))


def knot(t, entries):
    rows, multipliers = np.array(entries, float).reshape(-1, 2).T
    return Knot(t, rows.astype(np.int64), multipliers)


NUMBERS = st.sampled_from(
    [
        size * x
        for size in (0.0, 1e-9, 1, 7, 1e3, 2.0**53, 1e20, 1e100)
        for x in (1.0, 0.1, -0.3, -1.0)
    ]
)
ENTRIES = st.lists(st.tuples(st.sampled_from([0, 1, 13, 26]), NUMBERS), max_size=12)
TRAP = Problem(map(Marginal, ([0, 3, 7], [0, 3, 4], [0, 3, 7])), lower=cvarlib.independence)


@seeded
@given(
    st.tuples(extreme_risks(), extreme_risks()),
    BETWEEN,
    ALPHAS,
    st.sampled_from(["highs", "interior"]),
)
def test_extreme_weights_and_values_never_give_a_false_bracket(risks, between, alpha, solver):
    problem = Problem(risks, *(COPULAS[name][0] for name in between))
    for bound, copula in zip((cvarlib.lower_bound, cvarlib.upper_bound), between, strict=True):
        result = bound(problem, alpha, 1e-4, solver=solver)
        assert result.verify()
        assert result.bracket[0] <= exact_under(copula, risks, alpha) <= result.bracket[1]


@settings(seeded, max_examples=40)
@given(st.tuples(extreme_risks(), extreme_risks()), BETWEEN, ALPHAS)
def test_nor_do_they_for_risks_as_given(risks, between, alpha):
    lower, upper = (COPULAS[name][0] for name in between)
    [level] = cvarlib.assess(dict(enumerate(risks)), alpha, lower=lower, upper=upper).levels
    for result, copula in zip((level.lower, level.upper), between, strict=True):
        assert result.verify()
        assert result.bracket[0] <= exact_under(copula, risks, alpha) <= result.bracket[1]


@settings(seeded, max_examples=400)
@given(st.lists(st.builds(knot, NUMBERS, ENTRIES), min_size=1, max_size=4))
def test_no_knots_prove_more_than_the_truth(drawn):
    certificate = tuple(sorted(drawn, key=lambda knot: knot.t))
    assert evaluate(TRAP, 0.8, "lower", None, certificate)[2][0] <= Fraction(122, 9)
    assert evaluate(TRAP, 0.8, "upper", None, certificate)[2][1] >= 18


def test_a_far_knot_proves_nothing(trap):
    none = np.zeros(0, np.int64), np.zeros(0)
    forged = {"bracket": (17.9, 18.1), "certificate": (Knot(-1e20, *none), Knot(18.0, *none))}
    with pytest.raises(CertificateError, match="prove the bracket"):
        replace(cvarlib.upper_bound(trap, 0.8), side="lower", **forged).verify()


def test_a_repeated_row_counts_once(trap):
    for small in np.linspace(-3, 3, 25):
        knot = Knot(18.0, np.full(102, 26), np.r_[2.0**53, np.full(100, small), -(2.0**53)])
        assert evaluate(trap, 0.8, "upper", None, (knot,))[2][1] >= 18


def test_a_law_that_is_only_nearly_feasible_attains_nothing(trap):
    low = cvarlib.lower_bound(trap, 0.8)
    cheated = (1 - 1e-10) * low.pmf + 1e-10 * np.flip(trap.law(cvarlib.comonotone), 1)
    assert trap.constraints.fault(cheated) is None
    assert evaluate(trap, 0.8, "lower", cheated, low.certificate)[2][1] >= 18


@pytest.mark.parametrize("tail", [1e-3, 1e-4, 1e-6])
@pytest.mark.parametrize("as_arrays", [False, True])
def test_bounds_that_cross_in_a_small_tail_are_infeasible(tail, as_arrays):
    risks = [Marginal([0, 100], [1 - tail, tail])] * 2
    limits = cvarlib.gumbel(tau=0.01), cvarlib.independence
    if as_arrays:
        limits = [Problem(risks, copula).constraints.floor[0] for copula in limits]
    with pytest.raises(InfeasibleError):
        Problem(risks, *limits)


@pytest.mark.parametrize("theta", [1e-9, 1e-7, 1e-5, 1e-3])
@pytest.mark.parametrize("count", [2, 3])
def test_a_copulas_own_law_is_feasible_near_independence(theta, count):
    risks, copula = (
        [Marginal(range(4), [0.9, 0.09, 0.0099, 0.0001])] * count,
        cvarlib.clayton(theta),
    )
    low = cvarlib.lower_bound(Problem(risks, copula, copula), 0.99)
    assert low.certified and low.verify()


def test_a_displayed_bracket_is_rounded_outwards(trap):
    shown = replace(cvarlib.lower_bound(trap, 0.8), bracket=(2 / 3, 4 / 3))
    assert "[0.6666666666, 1.333333334]" in repr(shown)


@pytest.mark.parametrize("members", [[[0], [1, 2]], [[0, 1], [2], [3]], [[0, 1], [2, 3]]])
def test_a_loose_solvers_law_keeps_its_value_where_the_bounds_fix_some_pairs(members):
    rng, count = np.random.default_rng(0), sum(map(len, members))
    risks = [Marginal(rng.lognormal(size=24 if count == 3 else 7)) for _ in range(count)]
    problem = Problem(risks, cvarlib.independence, cvarlib.groups(*members))
    high = cvarlib.upper_bound(problem, 0.8, 1e-8)
    loose = high.pmf * (1 + 1e-8 * rng.normal(size=problem.shape))
    repaired = Repair(problem.constraints, candidate_laws(problem))(loose)
    assert problem.constraints.admits(repaired)
    assert problem.cvar(repaired, 0.8) == pytest.approx(high.value, rel=1e-5)
