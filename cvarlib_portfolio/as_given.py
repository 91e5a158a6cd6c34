"""True brackets: bounds for the risks themselves."""

import time
from contextlib import suppress
from dataclasses import replace
from math import fsum

import pandas as pd

from cvarlib.core import grid
from cvarlib.core.limits import until
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib_portfolio.dependence.consistency import refuse_contradictions
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.methods.advice import bracket_warnings
from cvarlib_portfolio.methods.common.bracket import TrueBound
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.contributions import contributions
from cvarlib_portfolio.methods.named.check import cvar_under
from cvarlib_portfolio.methods.named.search import size_for
from cvarlib_portfolio.methods.run import GRACE, Run
from cvarlib_portfolio.methods.trees.table import subtotal_table
from cvarlib_portfolio.results.level import Findings, Level, observed_cvar
from cvarlib_portfolio.risks import binning
from cvarlib_portfolio.risks.given import Risks

# For each bound, unless a time limit is given: with no rtol, and with one.
DEFAULT_SECONDS, SECONDS_FOR_RTOL = 30.0, 60.0


def bound_risks(
    risks: Risks,
    setting: Setting,
    alphas: list[float],
    rtol: float | None,
    time_limit: float | None,
    progress: bool | None,
    started: float,
) -> Findings:
    if time_limit is None:
        time_limit = DEFAULT_SECONDS if rtol is None else SECONDS_FOR_RTOL
    marginals = _display_grid(setting, alphas)
    free = problem = Problem(marginals) if marginals else None
    with until(started + time_limit + GRACE):
        try:
            refuse_contradictions(setting.risks, setting.assumption)
        except TimeoutError:  # to go on might certify an infeasible assumption
            raise ValueError(
                "the time limit passed before the two copulas were compared; give a longer one"
            ) from None
        if marginals and setting.assumption.binding:
            with suppress(TimeoutError):
                levels = [grid.levels(risk.weights) for risk in marginals]
                problem = Problem(marginals, **setting.assumption.limits(levels))
    set_up = (time.monotonic() - started) / (2 * len(alphas))
    observed = risks.observed
    sample = observed.sample if observed is not None and observed.weights is None else None
    run = Run(rtol, max(time_limit - set_up, 0), progress, sample)
    found, warnings = [], []
    for alpha in alphas:
        bounds, widest = run.ranges(setting, alpha)
        shown = {id(b): _on_grid(b, free) for b in widest}
        # A copula that was too slow for the grid is not put on it again.
        shown |= {
            id(b): _on_grid(b, problem, problem is not free) for b in bounds if id(b) not in shown
        }
        low, high, *others = (shown[id(bound)] for bound in (*bounds, *widest))
        found.append(_level(risks, low, high, (others[0], others[1])))
        warnings += [*bracket_warnings(low), *bracket_warnings(high)]
    if run.interrupted:
        warnings.append("The work was interrupted. The brackets hold, but could be narrower.")
    return Findings(problem, tuple(found), tuple(warnings), run.interrupted)


def _display_grid(setting: Setting, alphas: list[float]) -> list[Marginal]:
    """Return the grid on which the laws are shown. No bound depends on it."""
    if (atoms := binning.DEFAULT_ATOMS.get(len(setting.risks))) is None:
        return []
    edges = binning.tail_edges(atoms, alphas)
    laws = (Marginal(risk.mean, risk.weights) for risk in setting.risks)
    return [binning.discretise(law, edges, "mean", keep_small=True) for law in laws]


def _on_grid(bound: TrueBound, problem: Problem | None, is_shown: bool = True) -> TrueBound:
    pmf = None
    if is_shown and problem is not None and bound.law is not None:
        levels = [grid.levels(risk.weights) for risk in problem.marginals]
        pmf = grid.difference(bound.law.cdf(bound.setting, levels)).clip(0)
    return replace(bound, problem=problem, pmf=pmf)  # type: ignore[arg-type]


def _level(
    risks: Risks, low: TrueBound, high: TrueBound, widest: tuple[TrueBound, TrueBound]
) -> Level:
    alpha, tables = low.alpha, risks.tables
    own = [sum(risk.cvar(alpha)) / 2 for risk in tables]
    free = families.independence(len(tables))
    size, allowance = (
        size_for(free, len(tables), 2 if len(tables) <= 50 else 1),
        low.setting.allowance(alpha),
    )
    below, above = (cvar_under(free, tables, alpha, size, is_above=x).value for x in (False, True))
    # Averaging a smooth law within bins errs half as much as spreading it.
    references = {"independence": float(2 * below + above) / 3, "comonotone": fsum(own)}
    if risks.observed is not None:
        references["observed"] = references["observed_on_grid"] = observed_cvar(
            risks.observed, alpha
        )
    parts = {f"{bound.side}_contribution": contributions(bound) for bound in (low, high)}
    table = pd.DataFrame({"cvar": own, "cvar_on_grid": own, **parts}, index=risks.names)
    joins = subtotal_table(risks.names, low, high) if low.setting.joins else None
    bracket = float(below - allowance), float(above + allowance)
    return Level(alpha, low, high, widest, references, table, bracket, joins)
