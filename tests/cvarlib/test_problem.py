import re

import numpy as np
import oracles
import pytest

import cvarlib
from compendium.examples import hurricane
from cvarlib import InfeasibleError, Marginal, Problem
from cvarlib.core import grid
from cvarlib.core.problem import check_size

RISKS = [Marginal([0, 3, 7]), Marginal([0, 3, 4]), Marginal([0, 3, 7])]
ROUNDERS = [lambda cdf: cdf.astype(np.float32), lambda cdf: cdf.round(6)]


@pytest.mark.parametrize("rounded", ROUNDERS)
@pytest.mark.parametrize("m", [3, 7, 13])
def test_rounded_arrays_give_the_exact_problems_bounds(either_bound, rounded, m):
    exact = hurricane(m)
    limits = rounded(exact.constraints.floor[0]), rounded(exact.constraints.ceiling[0])
    result = either_bound(Problem(exact.marginals, *limits), 0.8, rtol=1e-5)
    assert result.certified and result.verify()
    assert result.value == pytest.approx(either_bound(exact, 0.8, rtol=1e-5).value, rel=5e-5)


@pytest.mark.parametrize("rounded", ROUNDERS)
@pytest.mark.parametrize("n", [2, 3])
def test_a_rounded_single_law_is_widened_not_refused(either_bound, rounded, n):
    rng = np.random.default_rng(1)
    shape = (12 // n,) * n
    pmf = rng.random(shape) * (rng.random(shape) < 0.6)
    pmf /= pmf.sum()
    risks = [Marginal(range(12 // n), grid.margin(pmf, axis)) for axis in range(n)]
    cdf = rounded(grid.cdf(pmf))
    assert grid.difference(cdf.astype(float)).min() < -1e-9
    with pytest.warns(UserWarning, match="widened by 1e-06"):
        result = either_bound(Problem(risks, cdf, cdf), 0.8)
    assert result.certified and result.verify()
    assert result.value == pytest.approx(Problem(risks).cvar(pmf, 0.8), rel=1e-4)


def test_crossed_bounds_name_the_grid_point():
    with pytest.raises(InfeasibleError, match=r"grid point \(1, 1, 1\), where x = \(3, 3, 3\)"):
        Problem(RISKS, lower=cvarlib.comonotone, upper=cvarlib.independence)
    with pytest.raises(InfeasibleError, match=r"grid point \(2, 0, 0\).*P\(X >= x\)"):
        Problem(RISKS, survival_lower=np.pad([[[0.5]]], [(2, 0), (0, 2), (0, 2)]))


@pytest.mark.parametrize("solver", ["highs", "interior", "clarabel", "gurobi"])
def test_infeasibility_that_no_single_point_shows(either_bound, solver):
    # Three fair coins cannot all differ from one another.
    ceiling = np.ones((2, 2, 2))
    ceiling[0, 0, 1] = ceiling[0, 1, 0] = ceiling[1, 0, 0] = 0
    problem = Problem([Marginal([0, 1])] * 3, upper=ceiling)
    with pytest.raises(InfeasibleError, match="no joint law"):
        either_bound(problem, 0.8, solver=solver)


def test_a_huge_grid_is_refused_with_a_size_that_fits():
    with pytest.raises(ValueError, match="too large") as refusal:
        Problem([Marginal(range(1000))] * 6, lower=cvarlib.independence)
    fits = int(re.search(r"m = (\d+)", str(refusal.value))[1])
    check_size((fits,) * 6)
    with pytest.raises(ValueError, match="too large"):
        check_size((fits + 1,) * 6)


@pytest.mark.parametrize(
    ("marginals", "lower", "message"),
    [
        (RISKS[:1], None, "from 2 to"),
        ([[0, 1], [0, 1]], None, "risk 0 is a list"),
        (RISKS, np.zeros((3, 3)), r"lower has shape \(3, 3\)"),
        (RISKS, np.full((3, 3, 3), np.nan), "lower must be finite"),
        (RISKS, np.full((3, 3, 3), 50), "lower must hold probabilities; got 50"),
        (RISKS, lambda u: u, r"shape \(points,\)"),
        (RISKS, lambda u, v, w: u * v * w, "one array"),
        (RISKS, cvarlib.groups([0], [1]), "name 2 risks, but there are 3"),
    ],
)
def test_bad_problems_are_refused_by_name(marginals, lower, message):
    with pytest.raises(ValueError, match=message):
        Problem(marginals, lower)


def test_groups_must_partition_the_risks():
    with pytest.raises(ValueError, match="each risk"):
        cvarlib.groups([0, 1], [1, 2])


@pytest.mark.parametrize("family", oracles.FAMILIES)
def test_tightened_bounds_rebuild_the_same_problem(family):
    problem = oracles.random_problem(5, family, "uniform", [(3, 4, 3)])
    floor, ceiling = problem.constraints.floor, problem.constraints.ceiling
    survival = {"survival_lower": floor[1], "survival_upper": ceiling[1]} if len(floor) > 1 else {}
    again = Problem(problem.marginals, floor[0], ceiling[0], **survival).constraints
    assert np.stack([again.floor, again.ceiling]) == pytest.approx(
        np.stack([floor, ceiling]), abs=1e-14
    )
