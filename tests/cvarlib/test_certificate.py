"""`verify` accepts what is proved and nothing else."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import cvarlib
from compendium.examples import hurricane
from cvarlib import CertificateError, Knot
from cvarlib.core.problem import centred
from cvarlib.proofs.certificate import proved_bound


@pytest.fixture(scope="module")
def low():
    return cvarlib.lower_bound(hurricane(6), 0.8)


@pytest.fixture(scope="module", params=["lower", "upper"])
def result(request):
    return getattr(cvarlib, f"{request.param}_bound")(hurricane(5), 0.8)


def assert_rejected(result, message, **changes):
    assert result.verify()
    with pytest.raises(CertificateError, match=message):
        replace(result, **changes).verify()


def test_a_tampered_law_is_rejected(result):
    problem, pmf = result.problem, result.pmf
    assert_rejected(result, "marginal of risk 0 is off", pmf=np.roll(pmf, 1, axis=0) * 1.001)
    assert_rejected(result, "has the probability", pmf=pmf - 1e-3)
    assert_rejected(result, "has the probability", pmf=pmf * np.nan)
    assert_rejected(result, "but the grid has shape", pmf=pmf[1:])
    assert_rejected(result, "cdf is out of bounds", pmf=problem.law(cvarlib.comonotone))
    assert_rejected(result, "law's CVaR is", pmf=(pmf + problem.law(cvarlib.independence)) / 2)


def test_tampered_figures_are_rejected(result):
    (low, high), nudge = result.bracket, 1e-7 * result.value
    assert_rejected(result, "law's CVaR is", value=result.value + nudge)
    assert_rejected(result, "law's VaR is", t=result.t + nudge)
    assert_rejected(result, "law's CVaR is", alpha=0.81)
    assert_rejected(result, "prove the bracket", bracket=(low + nudge, high + nudge))
    assert_rejected(result, "prove the bracket", bracket=(low - nudge, high - nudge))
    assert_rejected(result, "prove the bracket", bracket=(np.nan, high))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda knot: {"multipliers": knot.multipliers * 1.01}, "prove the bracket"),
        (lambda knot: {"multipliers": knot.multipliers * 1e200}, "prove the bracket"),
        (lambda knot: {"multipliers": knot.multipliers * np.nan}, "not finite"),
        (lambda knot: {"multipliers": knot.multipliers[1:]}, "one multiplier"),
        (lambda knot: {"rows": knot.rows - 1000}, "names a row outside"),
    ],
)
def test_tampered_multipliers_are_rejected(result, change, message):
    knots = tuple(replace(knot, **change(knot)) for knot in result.certificate)
    assert_rejected(result, message, certificate=knots)


def test_a_cover_with_a_hole_is_rejected(low):
    knots, best = low.certificate, low.t - centred(low.problem).origin
    assert_rejected(low, "prove the bracket", certificate=())
    assert_rejected(low, "prove the bracket", certificate=(knots[0], knots[-1]))
    assert_rejected(low, "prove the bracket", certificate=tuple(k for k in knots if k.t <= best))
    assert_rejected(low, "prove the bracket", certificate=tuple(k for k in knots if k.t >= best))
    assert_rejected(low, "out of order", certificate=knots[::-1])


def test_no_choice_of_multipliers_overstates(low):
    rng, origin = np.random.default_rng(0), centred(low.problem).origin
    for size in np.geomspace(1e-12, 1, 200):
        knots = [
            Knot(k.t, k.rows, k.multipliers * (1 + size * rng.normal(size=len(k.rows))))
            for k in low.certificate
            if rng.random() < 0.9
        ]
        assert origin + proved_bound(low.problem, 0.8, "lower", knots) <= 28_886_663.146


def test_results_display(low):
    assert "28886663" in repr(low) and "NOT" not in repr(low)
    wide = replace(low, bracket=(0.0, low.value), solver="<b>")
    assert "NOT certified" in repr(wide)
    assert "&lt;b&gt;" in wide._repr_html_() and "losses are positive" in wide._repr_html_()


def test_the_checker_loads_no_solver():
    script = (
        "import sys, cvarlib.proofs.result;"
        "print([m for m in sys.modules if m.split('.')[0] in ('highspy', 'scipy', 'cvxpy')])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
