"""True brackets against closed forms, and against the exact LP where the risks are discrete."""

from dataclasses import replace
from itertools import count as ticks
from math import inf, log

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import cvarlib
from cvarlib import CertificateError, InfeasibleError, Marginal, assess
from cvarlib.gridless import boards, chain, levels, search
from cvarlib.gridless.best import Best
from cvarlib.portfolio.dependence import Dependence
from cvarlib.portfolio.risks import gather
from cvarlib.proofs.gridless.checkerboard import Checkerboard
from cvarlib.proofs.gridless.cover import Cover, Stretch, base_of
from cvarlib.proofs.gridless.marginals import Rows, Shares
from cvarlib.proofs.gridless.rounding import Rounding
from cvarlib.proofs.gridless.setting import Setting


def named(risks):
    return {f"L{at}": risk for at, risk in enumerate(risks)}


def level_of(risks, alpha, **options):
    [level] = assess(named(risks), alpha, **options).levels
    assert level.lower.verify() and level.upper.verify()
    return level


def assert_holds(bound, truth, width):
    assert bound.bracket[0] <= truth <= bound.bracket[1]
    assert bound.certified and bound.gap <= width


def normal_cvar(sigma, alpha):
    return sigma * stats.norm.pdf(stats.norm.ppf(alpha)) / (1 - alpha)


def gamma_cvar(shape, alpha):
    return shape * stats.gamma(shape + 1).sf(stats.gamma(shape).ppf(alpha)) / (1 - alpha)


def best_for_falling_density(risk, count, alpha):
    """Where one risk at a time makes the tail (Bernard, Jiang and Wang, 2014)."""
    share = (1 - alpha) / count
    total = integrate.quad(
        lambda u: (count - 1) * risk.ppf((count - 1) * u) + risk.isf(u), 0, share
    )
    return total[0] / share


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


def test_twelve_risks_have_true_references_and_no_grid():
    result = assess(named([stats.expon()] * 12), 0.995, lower="independence", time_limit=0)
    [level] = result.levels
    assert_holds(level.upper, 12 * (1 + log(200)), 1e-6)
    assert level.independence_bracket[0] <= gamma_cvar(12, 0.995) <= level.independence_bracket[1]
    assert level.references["independence"] == pytest.approx(gamma_cvar(12, 0.995), rel=2e-6)
    assert level.risks.cvar.tolist() == pytest.approx([1 + log(200)] * 12, rel=1e-7)
    assert level.lower.bracket[0] == pytest.approx(level.marginals_only[0].bracket[0])
    assert result.problem is None and result.to_dict()["atoms"] == [] and result.certified
    assert any("wide" in text and "--tree" in text for text in result.warnings)


def test_one_risk():
    level = level_of([stats.expon()], 0.9, lower="gumbel:2")
    for bound in (level.lower, level.upper):
        assert_holds(bound, 1 + log(10), 1e-6)


def test_hedged_columns_give_their_constant_total():
    first = np.random.default_rng(0).integers(0, 200, (20, 3))
    table = pd.DataFrame(np.c_[first, 210 - first], columns=list("abcdef"))
    assert_holds(assess(table, 0.9).levels[0].lower, 630, 1e-8)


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


ASSUMPTIONS = [
    {},
    {"lower": "independence"},
    {"upper": "independence"},
    {"lower": "independence", "upper": "groups:L0/L1+L2"},
    {"lower": "clayton:0.5", "upper": "clayton:2"},
    {"survival_lower": "independence", "upper": "gumbel:2"},
    {"band": "frank:2", "survival_band": "frank:2", "width": 0.05},
]


def discrete_case(seed, options):
    rng = np.random.default_rng(seed)
    draws = [
        rng.exponential,
        rng.normal,
        lambda size: rng.pareto(2, size) * (rng.random(size) < 0.7),
    ]
    risks = gather(
        named(Marginal(draws[(seed + k) % 3](size=11), rng.dirichlet([3] * 11)) for k in range(3))
    )
    statements = {key: said for key, said in options.items() if key != "width"}
    dependence = Dependence(risks.names, statements, options.get("width"), None)
    problem = dependence.problem(list(risks.laws.values()), None, 0)
    return Setting(risks.tables, dependence.assumption(None, [])), problem


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("seed", range(len(ASSUMPTIONS)))
def test_rounded_discrete_risks_hold_the_exact_lps_bound(seed, side):
    setting, problem = discrete_case(seed, ASSUMPTIONS[seed])
    alpha = [0.9, 0.6, 0.3][seed % 3]
    exact = getattr(cvarlib, f"{side}_bound")(problem, alpha, 1e-5)
    best = Best(setting, alpha, side, None, inf)
    search.cheap_ends(best, 0)
    offered = []
    best.offer_proof = lambda proof: offered.append(proof.proves(setting, alpha, side))
    for count in (4, 7):
        levels.solve_on_nodes(best, count)
    if side == "lower":
        assert (
            max(offered, default=best.proved) <= exact.bracket[1]
            and exact.bracket[0] <= best.value + 1e-9
        )
    else:
        assert best.value <= exact.bracket[1] + 1e-9 and exact.bracket[0] <= min(
            offered, default=best.proved
        )


@pytest.fixture(scope="module")
def covered():
    """Three lognormals above independence, with a checkerboard and a cover that beat all else."""
    risks = gather(named([stats.lognorm(0.5)] * 3))
    assumption = Dependence(risks.names, {"lower": "independence"}, None, None).assumption(None, [])
    best = Best(Setting(risks.tables, assumption), 0.8, "lower", None, inf)
    search.cheap_ends(best, 0)
    boards.find_law(best, boards.board_for(best, 10), 2, 1e-4)
    chain.prove_lower(best, 12)
    assert isinstance(best.proof, Cover) and isinstance(best.law, Checkerboard) and best.gap < 0.08
    return best.result()


def test_a_stretch_is_below_the_surface_at_every_point_and_threshold(covered):
    """Interpolate the prices at random points of the simplices, as the rounding itself would."""
    piece, rng = covered.certificate[0].pieces[0], np.random.default_rng(0)
    rounding = Rounding(covered.setting, piece.nodes, piece.offsets, upwards=False)
    totals, signs = rounding.totals, np.array(rounding.directions)
    corner = rng.integers(0, np.array(totals.shape) - 1, (3000, 3))
    inside = rng.random((3000, 3))
    offsets = (np.arange(200)[:, None, None] + 0.5) / 200
    nodes = corner + (inside > np.where(signs > 0, offsets, 1 - offsets))
    flat = np.ravel_multi_index(tuple(np.moveaxis(nodes, 2, 0)), totals.shape)
    z = totals.flat[flat].mean(axis=0)
    for first, second in zip(piece.knots, piece.knots[1:], strict=False):
        a, b = base_of(rounding, first), base_of(rounding, second)
        t = np.clip(z, a.t, b.t)
        share = (t - a.t) / (b.t - a.t)
        prices = (1 - share) * a.values[flat].mean(axis=0) + share * b.values[flat].mean(axis=0)
        sampled = (prices + np.maximum(z - t, 0) / 0.2).min()
        assert sampled - 0.5 < Stretch(rounding, a.t, b.t).least(a, b, 0.8) <= sampled


def test_a_checkerboard_has_the_cvar_and_the_cdf_that_it_claims(covered):
    law, rng, size = covered.law, np.random.default_rng(0), 2_000_000
    cells = np.unravel_index(rng.choice(law.pmf.size, size, p=law.pmf.ravel()), law.pmf.shape)
    u = np.empty((size, 3))
    for k, (risk, cuts) in enumerate(zip(covered.setting.risks, law.cuts, strict=True)):
        ends = np.r_[risk.levels[cuts], 1]
        u[:, k] = rng.uniform(ends[cells[k]], ends[cells[k] + 1])
    assert cvarlib.cvar(stats.lognorm(0.5).ppf(u).sum(axis=1), 0.8) == pytest.approx(
        covered.value, rel=2e-3
    )
    for point in rng.random((20, 3)):
        assert (u <= point).all(axis=1).mean() >= point.prod() - 2e-3


def test_forged_true_bounds_are_rejected(covered):
    [cover], law = covered.certificate, covered.law
    near = cover.pieces[0]
    rolled = np.flip(law.pmf, 0) / np.flip(law.pmf, 0).sum()
    forgeries = [
        {"bracket": (covered.bracket[0] + 1e-6, covered.bracket[1])},
        {"bracket": (covered.bracket[0], covered.bracket[1] - 1e-6)},
        {"value": covered.value - 1e-6},
        {"alpha": 0.7},
        {"certificate": ()},
        {"certificate": (Cover((replace(near, knots=near.knots[:2]), *cover.pieces[1:])),)},
        {
            "certificate": (
                Cover((replace(near, knots=near.knots[:: len(near.knots) - 1]), *cover.pieces[1:])),
            )
        },
        {"certificate": (Shares(0.2, np.full(3, 0.2)),)},
        {"law": replace(law, pmf=rolled)},
        {"law": Rows(np.tile(np.arange(10), (3, 1)), covered.t)},
    ]
    assert covered.verify()
    for forgery in forgeries:
        with pytest.raises(CertificateError):
            replace(covered, **forgery).verify()


def test_no_shares_prove_more_than_the_closed_form():
    setting = level_of([stats.expon()] * 3, 0.95, rtol=0.01).lower.setting
    truth, rng = best_for_falling_density(stats.expon(), 3, 0.95), np.random.default_rng(0)
    for mass in np.geomspace(1e-8, 0.999, 60):
        for is_mirrored in (False, True):
            shares = Shares(mass, mass * rng.dirichlet([5] * 3) * (1 - 1e-12), is_mirrored)
            assert shares.proves(setting, 0.95, "lower") <= truth + 1e-9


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


def test_an_alpha_does_not_depend_on_the_others_and_its_law_is_on_the_grid():
    risks = named(np.random.default_rng(0).lognormal(size=(4, 500)))
    alone, result = assess(risks, 0.99), assess(risks, [0.9, 0.99])
    assert alone.levels[0].to_dict() == result.levels[1].to_dict()
    low = result.levels[1].lower
    assert isinstance(low, cvarlib.Bound) and low.problem is result.problem
    assert result.problem.constraints.fault(low.pmf) is None
    assert result.levels[1].risks.lower_contribution.sum() == pytest.approx(low.value)


@pytest.mark.parametrize("count", [2, 3, 30])
def test_copulas_that_cross_only_in_a_tail_are_infeasible(count):
    with pytest.raises(InfeasibleError, match="risks 1 and 2"):
        assess(named([stats.expon()] * count), lower="clayton:0.5", upper="gumbel:4")


def test_every_stop_leaves_a_true_bracket(covered, monkeypatch):
    clock = ticks()
    monkeypatch.setattr("time.monotonic", lambda: next(clock) / 1000)
    for limit in (0, 0.3, 2):
        low = level_of([stats.lognorm(0.5)] * 3, 0.8, lower="independence", time_limit=limit).lower
        assert low.certified and max(low.bracket[0], covered.bracket[0]) <= min(
            low.bracket[1], covered.bracket[1]
        )


def test_ctrl_c_gives_the_brackets_so_far(monkeypatch):
    def interrupt(best, count):
        raise KeyboardInterrupt

    monkeypatch.setattr(levels, "prove_lower", interrupt)
    result = assess(named([stats.lognorm(0.5)] * 3), [0.8, 0.9], lower="independence")
    assert result.interrupted and any("interrupted" in text for text in result.warnings)
    assert all(level.lower.verify() and level.lower.gap < 0.3 for level in result.levels)


def test_a_missed_rtol_is_not_certified():
    result = assess(named([stats.expon()] * 3), lower="independence", rtol=1e-6, time_limit=0)
    assert not result.certified and any(
        "not certified to 1e-06" in text for text in result.warnings
    )


def test_a_slow_copula_is_cut_short(monkeypatch):
    seconds = [0.0]

    def slow(u):
        seconds[0] += len(u) / 1000
        return u.prod(axis=1)

    monkeypatch.setattr("time.monotonic", lambda: seconds[0])
    risks = named([stats.expon()] * 3)
    for options in ({}, {"atoms": 100}):
        seconds[0] = 0.0
        result = assess(risks, lower=slow, time_limit=1, **options)
        assert seconds[0] < 25 and result.levels[0].lower.verify()


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"atoms": 5}])
def test_a_noisy_copula_is_widened_and_not_called_infeasible(options, recwarn):
    rng = np.random.default_rng(0)

    def noisy(u):
        return u.prod(axis=1) + rng.uniform(-1e-5, 1e-5, len(u))

    result = assess(named([stats.expon()] * 3), 0.9, lower=noisy, **options)
    told = [*result.warnings, *(str(warning.message) for warning in recwarn)]
    assert any("numerical noise of 1." in text or "noise of 2e" in text for text in told)
    assert result.levels[0].upper.value == pytest.approx(3 * (1 + log(10)), rel=1e-6)


def test_the_grid_says_how_far_it_moves_the_bound():
    result = assess(named([stats.expon()] * 6), 0.995, atoms=5)
    assert result.levels[0].lower.value == pytest.approx(10.23519, rel=1e-4)
    assert any("moves the marginals-only lower bound" in text for text in result.warnings)
    assert "The grid's CVaR" in result.report()
