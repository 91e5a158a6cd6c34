"""Each charge and check of a grid's proof, on an input that needs it. Oracles are exact."""

from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from math import inf

import numpy as np
import pytest

import cvarlib
from cvarlib import Bound, CertificateError, Knot, Marginal, Problem
from cvarlib.core import grid
from cvarlib.core.constraints import Constraints, frechet_bounds
from cvarlib.core.grid import EPSILON
from cvarlib.core.problem import centred
from cvarlib.proofs import certificate
from cvarlib.proofs.result import cvar_round_off, evaluate, magnitude

exact = np.vectorize(Fraction, otypes=[object])
NO_ROWS = np.zeros(0, np.int64), np.zeros(0)
SWAP = np.array([[1.0, -1], [-1, 1]])  # changes the cdf at (0, 0), and no marginal


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def coins():
    """Independence is the floor, and the lower bound at alpha 0.5 is 1.5."""
    return Problem([Marginal([0, 1])] * 2, cvarlib.independence)


def sums(array, backwards=False):
    for axis in range(array.ndim):
        array = (
            np.flip(np.flip(array, axis).cumsum(axis), axis) if backwards else array.cumsum(axis)
        )
    return array


def exact_premium(problem, t, alpha):
    totals = exact(centred(problem).totals)
    return np.maximum(totals - Fraction(t), 0) / (1 - Fraction(alpha))


def assert_just_below(computed, truth, size):
    """A charge must cover the rounding, and be no more than a few hundred roundings."""
    shortfall = np.asarray(truth - exact(computed))
    assert shortfall.min() >= 0 and shortfall.max() <= 200 * EPSILON * size


def test_accurate_sums_meet_their_error_bound(rng):
    terms = rng.normal(size=500) * 10.0 ** rng.integers(-8, 8, 500)
    truth = np.array(list(accumulate(exact(terms))))
    allowed = EPSILON / 2 * abs(truth) + (500 * EPSILON) ** 2 * np.abs(terms).sum()
    assert (abs(exact(grid.accurate_cumsum(terms)) - truth) <= allowed).all()
    assert (abs(exact(terms.cumsum()) - truth) > allowed).any()


@pytest.mark.parametrize("power", [0, 1, 30])
def test_levels_are_correctly_rounded(rng, power):
    weights = rng.random(700) ** power
    weights /= weights.sum()
    truth = np.array(list(accumulate(exact(weights))))
    assert grid.levels(weights).tolist() == [float(each / truth[-1]) for each in truth]
    assert grid.levels(np.array([1, 1, 2])).tolist() == [0.25, 0.5, 1]


@pytest.mark.parametrize("families", [1, 2])
@pytest.mark.parametrize(("costs", "prices"), [(1, 1e-9), (1e-9, 1)])
def test_the_dual_surface_is_below_the_exact_one_for_rounded_bounds(rng, families, costs, prices):
    shape = (families, 3, 4, 2)
    floor = rng.random(shape) / 2
    constraints = Constraints((), floor, floor + 0.5)
    cost, y = costs * rng.normal(size=shape[1:]), prices * rng.normal(size=shape)
    # The bounds that were meant may lie 16 units in the last place further out.
    off = Fraction(16 * EPSILON)
    limits = np.where(y > 0, exact(floor) - off, exact(constraints.ceiling) + off)
    truth = exact(cost) + (exact(y) * limits).sum() - sums(exact(y[0]), backwards=True)
    truth -= sums(exact(y[1])) if families == 2 else 0
    surface = constraints.dual_surface(cost, np.arange(y.size), y.ravel())
    assert_just_below(surface, truth, costs + np.abs(y).sum())


def test_repeated_rows_are_added_before_a_side_is_chosen(coins):
    cost, constraints = np.zeros((2, 2)), coins.constraints
    repeated = constraints.dual_surface(cost, np.array([0, 0]), np.array([3.0, -2]))
    assert np.array_equal(repeated, constraints.dual_surface(cost, np.array([0]), np.ones(1)))


@pytest.mark.parametrize(
    ("shape", "units"), [((1, 100, 100, 100), 316), ((1, 2, 3), 21), ((2, 2, 3, 5), 34)]
)
def test_the_resolution_is_as_documented(shape, units):
    bounds = np.broadcast_to(0.0, shape)
    constraints = Constraints((), bounds, bounds)
    assert constraints.resolution == units * EPSILON
    assert constraints.bounds_round_off == (units - sum(shape[1:]) / 2) * EPSILON


def test_a_knots_surface_allows_for_adding_t(trap, rng):
    for t in 18 - 1e-3 * rng.random(20):
        knot, premium = Knot(t, *NO_ROWS), exact_premium(trap, t, 0.3)
        truth = Fraction(t) + premium.ravel()[centred(trap).order]
        assert_just_below(certificate.lower_surface(trap, 0.3, knot), truth, t)
        assert_just_below(-certificate.upper_knot_bound(trap, 0.3, knot), -truth.max(), t)


@pytest.mark.parametrize("seed", range(20))
def test_an_interval_is_bounded_at_its_ends_and_at_each_total_within(trap, seed):
    rng, losses = np.random.default_rng(seed), centred(trap)
    (a, c), (left, right) = np.sort(18 * rng.random(2)), 9 * rng.random((2, 27)) - 1
    z, beta = exact(losses.sorted), 1 / (1 - Fraction(0.8))
    s = (z - Fraction(a)) / (length := Fraction(c) - Fraction(a))
    kinks = (1 - s) * exact(left) + s * exact(right) - beta * s * (1 - s) * length
    truth = min(left.min(), right.min(), *kinks[(s > 0) & (s < 1)])
    bound = certificate.interval_bound(losses, 0.8, (a, left), (c, right))
    assert_just_below(bound, Fraction(truth), 10)


def test_the_charge_between_knots_grows_with_the_surfaces(trap, rng):
    for height in 1e9 * rng.random(20):
        surface = np.full(27, height)
        bound = certificate.interval_bound(centred(trap), 0.5, (1.0, surface), (4.0, surface))
        # The only total between the knots is 3, where s = 2 / 3.
        assert_just_below(bound, Fraction(height) - Fraction(4, 3), height)


def test_two_knots_may_share_a_threshold(trap):
    twice = [Knot(13.0, *NO_ROWS)] * 2
    assert certificate.proved_bound(trap, 0.8, "lower", twice) == pytest.approx(9)


@pytest.mark.parametrize(
    ("ts", "expected"),
    [([18], (9 - 0.8 * 17) / 0.2), ([9, 13, 17], (9 - 0.8 * 7) / 0.2), ([0, 3, 7], 9), ([-1], 0)],
)
def test_totals_beyond_the_knots_are_bounded_too(trap, monkeypatch, ts, expected):
    """The mean is 9, and the totals are 0, 3, 4, 6, 7, 9, ..., 17, 18."""
    monkeypatch.setattr(certificate, "lower_surface", lambda *_: np.full(27, 99.0))
    monkeypatch.setattr(certificate, "bound_without_knots", lambda *_: -inf)
    knots = [Knot(float(t), *NO_ROWS) for t in ts]
    assert certificate.proved_bound(trap, 0.8, "lower", knots) == pytest.approx(expected)


def test_without_knots_three_free_risks_give_only_the_mean_and_the_comonotone_cvar(trap):
    ends = [certificate.bound_without_knots(trap, 0.8, side) for side in ("lower", "upper")]
    assert ends == pytest.approx([9, 18])


@pytest.mark.parametrize("risks", [2, 3])
@pytest.mark.parametrize(("side", "sign"), [("lower", 1), ("upper", -1)])
def test_without_knots_the_bound_allows_for_a_rounded_cdf(risks, side, sign):
    problem = Problem([Marginal([0, 1, 3])] * risks, cvarlib.independence, cvarlib.independence)
    pmf = np.full(problem.shape, Fraction(1, 3**risks))
    truth = min(t + (exact_premium(problem, t, 0.7) * pmf).sum() for t in range(10))
    # Each of a premium's 2^n differences may meet an error of the bound, across all totals.
    at_stake = 2**risks * problem.constraints.bounds_round_off * 3 * risks / 0.3
    charged = sign * float(truth - Fraction(certificate.bound_without_knots(problem, 0.7, side)))
    assert charged / at_stake == pytest.approx(1 + 2.5 / (2**risks * (16 + 1.5 * risks)), abs=6e-3)


def test_without_knots_a_fixed_cdf_is_used_whatever_bounds_the_survival_function(trap):
    fixed = cvarlib.independence
    problem = Problem(trap.marginals, fixed, fixed, survival_upper=cvarlib.comonotone)
    assert problem.constraints.has_survival
    truth = cvarlib.cvar(trap.totals.ravel(), 0.8)
    assert certificate.bound_without_knots(problem, 0.8, "lower") == pytest.approx(truth)


def test_the_marginals_fix_their_own_rows_exactly(rng):
    least, most = frechet_bounds(rng.dirichlet(np.ones(50), 2))
    assert np.array_equal(least[-1], most[-1]) and np.array_equal(least[:, -1], most[:, -1])
    assert (least < most)[:-1, :-1].all()


def test_the_masses_of_a_cdf_are_rounded_only_once(rng):
    cdf = grid.cdf(rng.dirichlet(np.full(60, 0.05)).reshape(3, 4, 5))
    masses, round_off = certificate._accurate_difference(cdf)
    truth = grid.difference(exact(cdf))
    beyond = np.maximum(abs(exact(masses) - truth) - EPSILON / 2 * abs(truth), 0).sum()
    assert beyond <= round_off < EPSILON / 1000


@pytest.mark.parametrize(
    ("knot", "reason"),
    [
        (Knot(1.0, np.array([4]), np.ones(1)), "outside 0 to 3"),
        (Knot(1.0, np.array([-1, 0]), np.ones(2)), "outside 0 to 3"),
        (Knot(1.0, np.array([0.0]), np.ones(1)), "whole-number"),
        (Knot(1.0, np.array([[0]]), np.ones((1, 1))), "one multiplier for each"),
        (Knot(1.0, np.array([0]), np.ones(2)), "one multiplier for each"),
        (Knot(1.0, np.array([0, 1]), np.ones(1)), "one multiplier for each"),
        (Knot(1.0, np.array([0, 3]), np.array([1, -1e251])), "not finite"),
        (Knot(-1e251, *NO_ROWS), "not finite"),
        (Knot(np.nan, *NO_ROWS), "not finite"),
    ],
)
def test_a_malformed_knot_is_rejected(coins, knot, reason):
    with pytest.raises(CertificateError, match=reason):
        certificate.proved_bound(coins, 0.5, "upper", [Knot(1.0, np.arange(4), np.ones(4)), knot])


@pytest.mark.parametrize(
    ("change", "limit", "reason"),
    [
        (-SWAP, 1e-9, r"cdf is out of bounds by .* at grid point \(0, 0\)"),
        (np.array([[1.0, 0], [-1, 0]]), 0.5e-9, "marginal of risk 0"),
        (np.array([[1.0, -1], [0, 0]]), 0.5e-9, "marginal of risk 1"),
    ],
)
def test_a_fault_is_named_from_the_solvers_tolerance_on(coins, change, limit, reason):
    assert coins.constraints.fault(0.25 + 0.9 * limit * change) is None
    with pytest.raises(CertificateError, match=reason):
        forged(coins, 0.25 + 1.1 * limit * change).verify()


def test_a_tiny_weight_may_be_off_by_one_rounding():
    constraints = Problem([Marginal([0, 1], [1 - 1e-12, 1e-12])] * 2).constraints
    pmf = np.diag(constraints.weights[0])
    assert constraints.fault(pmf + EPSILON * np.diag([0, 1])) is None
    assert "marginal of risk 0" in constraints.fault(pmf + 10 * EPSILON * np.diag([0, 1]))


def test_a_ceiling_on_the_survival_function_is_checked():
    problem = Problem([Marginal([0, 1])] * 3, survival_upper=cvarlib.independence)
    parity = (np.indices(problem.shape).sum(axis=0) % 2) / 4
    assert "survival function is out of bounds by 0.125" in problem.constraints.fault(parity)


def test_a_law_is_admitted_only_within_the_resolution(coins):
    constraints = coins.constraints
    rho = constraints.resolution
    assert constraints.admits(0.25 - 0.9 * rho * SWAP)
    assert not constraints.admits(0.25 - 1.1 * rho * SWAP)
    # Mass is missing from both marginals, but no cdf is off by more than that.
    free = Constraints(constraints.weights, np.zeros((1, 2, 2)), np.ones((1, 2, 2)))
    assert free.admits(0.25 - np.diag([0, 0.9 * rho]))
    assert not free.admits(0.25 - np.diag([0, 1.1 * rho]))
    assert free.admits(np.eye(2) / 2)
    assert not free.admits(np.eye(2) / 2 - 1e-300)
    assert "probability" in free.fault(np.eye(2) / 2 - 1e-300)


def test_mass_that_is_missing_from_a_huge_loss_is_charged():
    """The law loses a hundredth of a rare atom, which is within the resolution."""
    problem = Problem([Marginal([0, 1e12], [1 - 1e-13, 1e-13]), Marginal([0, 1])])
    pmf = np.multiply.outer(*problem.constraints.weights) * [[1], [0.99]]
    assert problem.constraints.admits(pmf)
    value, _, bracket = evaluate(problem, 0.25, "lower", pmf, ())
    truth = (0.5 + 0.1) / 0.75
    assert value < truth - 1e-3 and bracket[1] >= truth


@pytest.mark.parametrize(("shape", "alpha"), [((2, 2), 0.5), ((30, 20, 10), 0.99)])
def test_the_charge_on_a_law_is_as_documented(shape, alpha):
    problem = Problem([Marginal(range(size)) for size in shape])
    stray = (2 * len(shape) + 2) * (16 + sum(shape)) * EPSILON
    share = stray / (1 - alpha) + 2e-12 + EPSILON * np.prod(shape)
    assert cvar_round_off(problem, alpha) / share == pytest.approx(problem.totals.max(), rel=1e-9)


@pytest.mark.parametrize(("alpha", "shift"), [(0.5, 0), (1 - 2.0**-20, 0), (0.5, -(2.0**30))])
@pytest.mark.parametrize("margin", [1, 2])
def test_both_ends_are_moved_outwards(alpha, shift, margin):
    """With no law and no knots the bracket runs from the mean, 4.5, to the greatest total, 9."""
    problem = Problem([Marginal([shift, shift + 3]), *[Marginal([0, 3])] * 2])
    for side in ("lower", "upper"):
        bracket = evaluate(problem, alpha, side, None, (), margin)[2]
        for end, truth, sign in zip(bracket, (4.5, 9), (-1, 1), strict=True):
            sums = 4 * problem.constraints.resolution * (truth + 4.5) / (1 - alpha)
            charge = margin * (sums + 2e-12 * truth + 2 * EPSILON * abs(shift))
            assert sign * (end - shift - truth) / charge == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(("side", "sign"), [("lower", 1), ("upper", -1)])
def test_the_attained_end_is_charged_on_its_own_side(coins, side, sign):
    pmf = np.full((2, 2), 0.25)
    ends = [evaluate(coins, 0.5, side, pmf, (), margin)[2][side == "lower"] for margin in (1, 3)]
    charge = sign * (ends[0] - 1.5)
    assert cvar_round_off(coins, 0.5) + 3e-12 < charge < 1e-11
    assert sign * (ends[1] - 1.5) / charge == pytest.approx(3, rel=1e-3)


def forged(problem, pmf, alpha=0.5, side="lower", knots=()):
    """Return a result whose figures are all consistent with the given law and knots."""
    value, t, bracket = evaluate(problem, alpha, side, pmf, knots)
    return Bound(problem, alpha, side, value, bracket, t, pmf, knots, 1e-6, "", "", 0, 0.0)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"side": "both"}, "no 'both' bound"),
        ({"alpha": 1.0}, "at alpha 1.0"),
        ({"alpha": 0.0}, "at alpha 0.0"),
        ({"rtol": 0.0}, "rtol must be positive"),
        ({"rtol": np.nan}, "rtol must be positive"),
        ({"value": 1.5 + 2e-12}, "law's CVaR is 1.5"),
        ({"value": np.nan}, "law's CVaR is 1.5"),
        ({"t": 1 - 2e-12}, "law's VaR is 1.0"),
        ({"pmf": None}, "law's CVaR is nan"),
        ({"bracket": (1.5, 2)}, "prove the bracket"),
        ({"bracket": (1, 1.5)}, "prove the bracket"),
    ],
)
def test_every_stated_field_is_checked(coins, change, reason):
    result = forged(coins, np.full((2, 2), 0.25))
    assert result.verify() and result.certified
    assert replace(result, value=1.5 + 1e-12, bracket=(1, 2)).verify()
    with pytest.raises(CertificateError, match=reason):
        replace(result, **change).verify()


@pytest.mark.parametrize(("side", "sign"), [("lower", -1), ("upper", 1)])
@pytest.mark.parametrize(("least", "loss"), [(0, 1e6), (0, 1e-6), (1e6, 1)])
def test_a_nearly_feasible_law_may_not_have_a_cvar_outside_the_bracket(side, sign, least, loss):
    rare = Marginal([least, least + loss], [1 - 1e-4, 1e-4])
    problem = Problem([rare] * 2, cvarlib.independence, cvarlib.independence)
    law = np.multiply.outer(rare.weights, rare.weights)
    assert forged(problem, law, 1 - 1e-6, side).verify()
    with pytest.raises(CertificateError, match="CVaR lies outside"):
        forged(problem, law + sign * 9e-10 * SWAP, 1 - 1e-6, side).verify()


def test_a_large_constant_forgives_only_its_own_rounding():
    problem = Problem([Marginal([2**30, 2**30 + 1]), Marginal([0, 1])], cvarlib.independence)
    result, last_place = forged(problem, np.full((2, 2), 0.25)), EPSILON * 2**30
    assert replace(result, value=result.value + last_place).verify()
    with pytest.raises(CertificateError, match="law's CVaR is"):
        replace(result, value=result.value + 4 * last_place).verify()


def test_a_proof_that_no_law_exists_is_no_bound(coins):
    coins.constraints = replace(coins.constraints, floor=coins.constraints.floor + np.eye(2) / 2)
    knots = tuple(Knot(t, np.array([3]), np.array([100.0])) for t in (0.0, 2.0))
    with pytest.raises(CertificateError, match="no law meets the bounds"):
        forged(coins, None, knots=knots).verify()


@pytest.mark.parametrize(("origin", "size"), [(0, 8), (100, 8), (-2, 6), (-10, 2), (-8, 0.008)])
def test_a_shift_of_the_losses_never_narrows_the_gap(origin, size):
    assert magnitude(8, origin) == size


def test_only_a_closed_bracket_around_a_law_is_certified():
    problem = Problem([Marginal([10, 11])] * 2, cvarlib.independence)
    result = replace(forged(problem, np.full((2, 2), 0.25)), bracket=(21.25, 22), rtol=0.5)
    assert result.gap == pytest.approx(0.5) and result.status == "certified to 50%"
    assert replace(result, rtol=0.49).status == "NOT certified"
    assert not replace(result, bracket=(22, 21)).certified
    assert replace(result, bracket=(21.5, 21.5), rtol=0).certified
    assert not replace(result, pmf=None).certified
    assert replace(result, bracket=(21.5, 21.5 + 100 * EPSILON)).gap == 0
