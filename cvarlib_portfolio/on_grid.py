"""Bounds for a grid that the user asked for, in place of the risks."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf, nan
from operator import is_not

import numpy as np
import pandas as pd

from cvarlib.bounds import lower_bound, upper_bound
from cvarlib.copulas.basic import comonotone, independence
from cvarlib.core import grid
from cvarlib.core.checks import check_choice
from cvarlib.core.grid import Array
from cvarlib.core.limits import until
from cvarlib.core.problem import Problem
from cvarlib.proofs.result import Bound, evaluate
from cvarlib_portfolio.dependence.assumption import Assumption
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.stated import Dependence
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.contributions import on_a_grid
from cvarlib_portfolio.methods.run import GRACE, Run
from cvarlib_portfolio.results.level import Findings, Level, observed_cvar
from cvarlib_portfolio.risks import binning
from cvarlib_portfolio.risks.given import Risks

TOLERATED_CHANGE = 0.02
DEFAULT_RTOL = 1e-4
DEFAULT_GRID_SECONDS = 60.0
REFERENCE_SECONDS = 30.0


@dataclass(frozen=True)
class Grid:
    """The options that ask for a grid. Those left out have their defaults."""

    atoms: int | None
    rule: str
    spacing: str

    def __post_init__(self) -> None:
        check_choice(self.rule, "rule", ("mean", "midpoint"))
        check_choice(self.spacing, "spacing", ("tail", "equal"))


def bound_grid(
    risks: Risks,
    dependence: Dependence,
    alphas: list[float],
    asked: Grid,
    rtol: float | None,
    time_limit: float | None,
    progress: bool | None,
) -> Findings:
    started, rtol = time.monotonic(), rtol or DEFAULT_RTOL
    reference_limit = REFERENCE_SECONDS if time_limit is None else time_limit
    if time_limit is None:
        time_limit = DEFAULT_GRID_SECONDS if asked.atoms is None else inf
    atoms = binning.choose_atoms(asked.atoms, len(risks.laws))
    is_equal = asked.spacing == "equal"
    edges = np.arange(atoms + 1) / atoms if is_equal else binning.tail_edges(atoms, alphas)
    # A confidence band holds at levels that were fixed before the data were seen.
    discretise = partial(binning.discretise, keep_small=not dependence.needs_confidence)
    marginals = risks.each(lambda law: discretise(law, edges, asked.rule))
    free, warnings = Problem(marginals), []
    try:
        with until(started + time_limit + GRACE):
            data = Empirical(*risks.observed) if risks.observed else None
            problem = dependence.problem(marginals, data, atoms)
    except TimeoutError:
        problem = free
        warnings.append("Time ran out while the copula was evaluated, so the bounds do not use it.")
    time_limit = max(time_limit - (time.monotonic() - started), 0)
    is_binned = any(map(is_not, marginals, risks.laws.values()))
    levels = []
    for alpha in alphas:
        solve = partial(_solve, alpha=alpha, progress=progress)
        bounds = widest = solve(problem, rtol, time_limit)
        if dependence.edges:  # then only a point of reference
            widest = solve(free, 10 * rtol, reference_limit)
        if problem is free:
            bounds = _without_law(widest[0]), _without_law(widest[1])
        levels.append(_level(problem, bounds, widest, risks))
        warnings += _level_warnings(levels[-1], edges if is_binned else None)
        warnings += _moved_bounds(risks, widest, reference_limit) if is_binned else []
    return Findings(problem, tuple(levels), tuple(warnings))


def _solve(
    problem: Problem, rtol: float, time_limit: float, *, alpha: float, progress: bool | None
) -> tuple[Bound, Bound]:
    low = lower_bound(problem, alpha, rtol, time_limit=time_limit, progress=progress)
    return low, upper_bound(problem, alpha, rtol, time_limit=time_limit, progress=progress)


def _without_law(bound: Bound) -> Bound:
    bracket = evaluate(bound.problem, bound.alpha, bound.side, None, bound.certificate, 2)[2]
    return replace(bound, pmf=None, value=nan, t=nan, bracket=bracket)


def _level(
    problem: Problem, bounds: tuple[Bound, Bound], widest: tuple[Bound, Bound], risks: Risks
) -> Level:
    (low, high), alpha = bounds, bounds[0].alpha
    references = {
        "independence": problem.cvar(problem.law(independence), alpha),
        "comonotone": problem.cvar(problem.law(comonotone), alpha),
    }
    if risks.observed is not None:
        copula = Empirical(*risks.observed).on_grid(
            [grid.levels(risk.weights) for risk in problem.marginals]
        )
        references["observed"] = observed_cvar(risks.observed, alpha)
        references["observed_on_grid"] = problem.cvar(grid.difference(copula).clip(0), alpha)
    values = [risk.values for risk in problem.marginals]
    table = {
        "cvar": risks.each(partial(binning.own_cvar, alpha=alpha)),
        "cvar_on_grid": [binning.own_cvar(risk, alpha) for risk in problem.marginals],
        "lower_contribution": nan if low.pmf is None else on_a_grid(values, low.pmf, alpha),
        "upper_contribution": nan if high.pmf is None else on_a_grid(values, high.pmf, alpha),
    }
    return Level(alpha, low, high, widest, references, pd.DataFrame(table, index=risks.names))


def _moved_bounds(risks: Risks, widest: tuple[Bound, Bound], seconds: float) -> Iterator[str]:
    """Compare the grid's marginals-only bounds with those of the risks themselves."""
    run, free = (
        Run(None, seconds, progress=False),
        Setting(risks.tables, Assumption(len(risks.laws))),
    )
    for bound in widest:
        true = run.reference(free, bound.alpha, bound.side)
        if run.interrupted:
            raise KeyboardInterrupt
        apart = max(bound.bracket[0] - true.bracket[1], true.bracket[0] - bound.bracket[1])
        if apart > TOLERATED_CHANGE * abs(true.value) + 1e-9 * abs(widest[1].bracket[1]):
            yield (
                f"The grid moves the marginals-only {bound.side} bound at alpha = {bound.alpha} "
                f"from {true.value:.4g} to {bound.bracket[bound.side == 'upper']:.4g}. Leave out "
                "--atoms, --rule and --spacing to bound the risks themselves."
            )


def _level_warnings(level: Level, edges: Array | None) -> Iterator[str]:
    coarse = f"The grid is too coarse for alpha = {level.alpha}:"
    if edges is not None and (bins := (edges[:-1] >= level.alpha - 1e-12).sum()) < 2:
        yield f"{coarse} it has {bins} whole bin(s) beyond that level. Use more atoms."
    pairs = {f"the CVaR of {name}": tuple(row[:2]) for name, row in level.risks.T.items()}
    if "observed" in level.references:
        observed = level.references["observed"], level.references["observed_on_grid"]
        pairs["the observed CVaR of the total"] = observed
    rounding = 1e-9 * level.risks.cvar.abs().max()
    for what, (before, after) in pairs.items():
        if abs(after - before) > TOLERATED_CHANGE * abs(before) + rounding:
            yield f"{coarse} it moves {what} from {before:.6g} to {after:.6g}. Use more atoms."
    for bound in dict.fromkeys([level.lower, level.upper, *level.marginals_only]):
        if not bound.certified:
            kind = "" if bound in (level.lower, level.upper) else "marginals-only "
            yield (
                f"The {kind}{bound.side} bound at alpha = {level.alpha} is not certified: rely on "
                "its bracket, not its value. Allow more time, fewer atoms or a larger rtol."
            )
