"""Proofs on rounded risks, against the exact LP and against forgeries."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from brackets import named

import cvarlib
from cvarlib import CertificateError, Marginal
from cvarlib_portfolio.dependence.stated import Dependence
from cvarlib_portfolio.methods import refinement, schedule
from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.marginals.check import Rearrangement, TailAllocation
from cvarlib_portfolio.methods.rounding.check.piecewise import Interval, Piecewise, surface_of
from cvarlib_portfolio.methods.rounding.check.rounded import Rounding
from cvarlib_portfolio.risks.given import gather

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
    best = Incumbent(setting, alpha, side, None, inf)
    schedule.cheap_ends(best, 0)
    offered = []
    best.offer_proof = lambda proof: offered.append(proof.proves(setting, alpha, side))
    for count in (4, 7):
        refinement.solve_on_nodes(best, count)
    if side == "lower":
        assert (
            max(offered, default=best.proved) <= exact.bracket[1]
            and exact.bracket[0] <= best.value + 1e-9
        )
    else:
        assert best.value <= exact.bracket[1] + 1e-9 and exact.bracket[0] <= min(
            offered, default=best.proved
        )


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
        a, b = surface_of(rounding, first), surface_of(rounding, second)
        t = np.clip(z, a.t, b.t)
        share = (t - a.t) / (b.t - a.t)
        prices = (1 - share) * a.values[flat].mean(axis=0) + share * b.values[flat].mean(axis=0)
        sampled = (prices + np.maximum(z - t, 0) / 0.2).min()
        assert sampled - 0.5 < Interval(rounding, a.t, b.t).least(a, b, 0.8) <= sampled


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
        {"certificate": (Piecewise((replace(near, knots=near.knots[:2]), *cover.pieces[1:])),)},
        {
            "certificate": (
                Piecewise(
                    (replace(near, knots=near.knots[:: len(near.knots) - 1]), *cover.pieces[1:])
                ),
            )
        },
        {"certificate": (TailAllocation(0.2, np.full(3, 0.2)),)},
        {"law": replace(law, pmf=rolled)},
        {"law": Rearrangement(np.tile(np.arange(10), (3, 1)), covered.t)},
    ]
    assert covered.verify()
    for forgery in forgeries:
        with pytest.raises(CertificateError):
            replace(covered, **forgery).verify()
