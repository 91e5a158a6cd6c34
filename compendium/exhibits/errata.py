"""The computations behind the errata: how far the paper's schemes miss, and the minor points."""

from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
import pandas as pd

import cvarlib
from compendium.examples import hurricane, hurricane_risks, random_instance
from compendium.exhibits.quoted import SCRIPT
from cvarlib import Problem
from cvarlib.core import grid
from cvarlib.paper import Epigraph, authors_bisection, value_function

LEVELS = 0.5, 0.8, 0.95
STEPS = {"tangent steps": "tangent", "halving": "midpoint"}
CERTIFIED = "certified search"
# A relative excess above this is a miss. It is ten times the certified search's own tolerance.
MISS = 1e-6


def authors_script() -> pd.DataFrame:
    """Set the script's quoted results beside its rule run here, and the least CVaR, in USD."""
    rows = {}
    for m, quoted in SCRIPT.lower_bounds.items():
        problem = hurricane(m)
        answer = authors_bisection(problem, SCRIPT.alpha, SCRIPT.tolerance)[-1].value
        # A fifth of a dollar, which the simplex method reaches cheaply on grids this small.
        sharp = cvarlib.lower_bound(problem, SCRIPT.alpha, 5e-9, solver="highs", progress=False)
        rows[m] = quoted, answer, sharp.value, answer - sharp.value
    columns = ["the script (quoted)", "its rule, run here", "least CVaR", "excess"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="m"), columns).round().astype(int)


def instances(sizes: list[tuple[int, int]], count: int, seed: int) -> Iterator[Problem]:
    for (n, m), number in product(sizes, range(seed, seed + count)):
        yield random_instance(n, m, number)


def with_ragged_bounds(problems: Iterable[Problem], width: float, seed: int) -> Iterator[Problem]:
    """Put each cell's floor and ceiling at random distances, up to `width`, from independence."""
    rng = np.random.default_rng(seed)
    for problem in problems:
        centre = grid.cdf(problem.law(cvarlib.independence))
        below, above = width * rng.random((2, *problem.shape))
        yield Problem(problem.marginals, centre - below, centre + above)


def excesses(problems: Iterable[Problem]) -> pd.DataFrame:
    """Return by how much, relatively, each scheme's answer exceeds the naive one, run by run."""
    rows = []
    for problem in problems:
        risks = "two" if len(problem.shape) == 2 else "more"
        # The least premium does not depend on the level, so one LP per total serves all levels.
        totals = np.unique(problem.totals)
        premiums = (value_function(problem, 0.5, totals) - totals) / 2
        for alpha in LEVELS:
            naive = (totals + premiums / (1 - alpha)).min()
            found = {
                name: Epigraph(step, 1e-9).answer(problem, alpha)[1] for name, step in STEPS.items()
            }
            found[CERTIFIED] = cvarlib.lower_bound(problem, alpha, MISS / 10, progress=False).value
            rows += [(risks, name, value / naive - 1) for name, value in found.items()]
    return pd.DataFrame(rows, columns=["risks", "scheme", "excess"])


def tally(runs: pd.DataFrame) -> pd.DataFrame:
    """Count the misses among the rows of `excesses`, and give their size in per cent."""
    percent = 100 * runs.excess.where(runs.excess > MISS)
    grouped = percent.groupby([runs.risks, runs.scheme], sort=False)
    table = grouped.agg(["size", "count", "median", "max"]).fillna(0).round(3)
    return table.set_axis(["runs", "missed", "median, %", "worst, %"], axis="columns")


def min_or_max(m: int) -> pd.DataFrame:
    """Return both hurricane bounds, in USD million, under each reading of the ceiling."""
    meant = hurricane(m)
    printed = Problem(
        meant.marginals, cvarlib.independence, lambda u: u[:, 0] * u[:, 1:].max(axis=1)
    )
    rows = {}
    for name, problem in (("with min", meant), ("with max, as printed", printed)):
        sides = cvarlib.lower_bound, cvarlib.upper_bound
        bounds = [side(problem, SCRIPT.alpha, progress=False) for side in sides]
        rows[name] = {f"{bound.side} bound": bound.value / 1e6 for bound in bounds}
    return pd.DataFrame(rows).T.rename_axis("ceiling").round(3)


def midpoints(m: int, alpha: float) -> pd.DataFrame:
    """Return the total's mean and comonotone CVaR, in USD million: exactly, and on each grid."""
    risks = hurricane_risks().values()
    # Beyond q, a Pareto loss of shape a and mean mu exceeds q by mu + q / (a - 1) on average.
    tails = [risk.mean() + risk.ppf(alpha) * risk.args[0] / (risk.args[0] - 1) for risk in risks]
    rows = {"Pareto": (sum(risk.mean() for risk in risks), sum(tails))}
    for name, problem in (("bin means", hurricane(m, "mean")), ("midpoints", hurricane(m))):
        atoms = [(risk.values, risk.weights) for risk in problem.marginals]
        # The CVaR of a comonotone sum is the sum of the CVaRs.
        rows[name] = sum(x @ p for x, p in atoms), sum(cvarlib.cvar(x, alpha, p) for x, p in atoms)
    table = pd.DataFrame.from_dict(rows, "index", columns=["mean", "comonotone CVaR"]) / 1e6
    return table.rename_axis("risks").round(3)
