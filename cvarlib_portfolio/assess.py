"""From losses and a statement about their dependence to a CVaR range."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from cvarlib.core.checks import check_alpha, check_positive, check_time_limit
from cvarlib_portfolio.as_given import bound_risks
from cvarlib_portfolio.dependence.assumption import Assumption
from cvarlib_portfolio.dependence.contradictions import data_warnings
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.stated import Dependence
from cvarlib_portfolio.dependence.statements import Statement
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.trees.build import build_tree
from cvarlib_portfolio.on_grid import Grid, bound_grid
from cvarlib_portfolio.results.assessment import Assessment
from cvarlib_portfolio.risks.given import Sums, gather

MAX_ALPHAS = 10
HIGHEST_ALPHA = 0.99999


def assess(
    risks: pd.DataFrame | Mapping[str, Any],
    alpha: float | Sequence[float] = 0.95,
    *,
    lower: Statement = None,
    upper: Statement = None,
    band: Statement = None,
    survival_lower: Statement = None,
    survival_upper: Statement = None,
    survival_band: Statement = None,
    width: float | None = None,
    confidence: float | None = None,
    tree: str | Mapping[str, Any] | None = None,
    family: str | None = None,
    sum: Sums = None,
    atoms: int | None = None,
    rule: str | None = None,
    spacing: str | None = None,
    rtol: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Assessment:
    """Bracket the least and greatest CVaR of the sum of `risks`, at each `alpha`.

    `risks` is a table of joint observations (see `read_losses`), or maps each name to a SciPy
    distribution, a `Marginal` or a sample. `sum` first adds up some of a table's columns.

    `lower` and `upper` bound the joint cdf, and `band` sets both at `width` from its centre; the
    `survival_` options do so for P(X >= x). Each is a copula, or text such as "independence",
    "clayton:tau=0.3" or "data" (the data's band at `confidence`). With a `tree`, the bounds are on
    each join of two subtotals; `tree="auto"` fits them to the data, in a `family` of copulas.

    The brackets hold for the risks as given. Each is narrowed to `rtol`, or else to 0.5% and
    further where that is cheap, for at most `time_limit` seconds. `atoms`, `rule` or `spacing`
    replace the risks by a grid. See docs/your-data.md.

    >>> losses = pd.DataFrame({"fire": [0, 0, 10, 10], "wind": [0, 4, 0, 4]})
    >>> level = assess(losses, alpha=0.5, lower="independence").levels[0]
    >>> round(level.lower.value, 6), round(level.upper.value, 6)
    (12.0, 14.0)
    """
    started, alphas = time.monotonic(), _check_alphas(alpha)
    rtol = None if rtol is None else check_positive(rtol, "rtol")
    limits = rtol, check_time_limit(time_limit), progress
    is_on_grid = any(option is not None for option in (atoms, rule, spacing))
    grid = Grid(atoms, "mean" if rule is None else rule, "tail" if spacing is None else spacing)

    given = gather(risks, sum)
    notes, warnings = list(given.notes), list(given.warnings)
    if min(alphas) < 0.5:
        notes.append(
            f"alpha = {min(alphas)} averages the worst {100 * (1 - min(alphas)):g}% of totals. "
            f"For the worst {100 * min(alphas):g}%, give alpha = {1 - min(alphas):g}."
        )

    statements = {"lower": lower, "upper": upper, "band": band, "survival_band": survival_band}
    statements |= {"survival_lower": survival_lower, "survival_upper": survival_upper}
    if tree is not None or family is not None:
        others = {"width": width, "atoms": atoms, "rule": rule, "spacing": spacing}
        built = build_tree(given, tree, family, confidence, statements | others)
        setting = Setting(given.tables, Assumption(len(given.laws)), built.joins)
        found, label = bound_risks(given, setting, alphas, *limits, started), built.label
        notes, warnings = notes + built.notes, warnings + built.warnings
    else:
        built, dependence = None, Dependence(given.names, statements, width, confidence)
        if is_on_grid:
            found = bound_grid(given, dependence, alphas, grid, *limits)
        else:
            data = Empirical(*given.observed) if given.observed else None
            setting = Setting(given.tables, dependence.assumption(data, warnings))
            found = bound_risks(given, setting, alphas, *limits, started)
        label = str(dependence)
    warnings += data_warnings(
        given, {} if built else dependence.copula_limits(), atoms, max(alphas)
    )

    return Assessment(
        names=given.names,
        problem=found.problem,  # type: ignore[arg-type]
        assumption=label,
        observations=None if given.observed is None else len(given.observed.sample),
        levels=found.levels,
        notes=tuple(notes),
        warnings=(*warnings, *found.warnings),
        tree=None if built is None else built.yaml,
        interrupted=found.interrupted,
    )


def _check_alphas(alpha: Any) -> list[float]:
    alphas = list(dict.fromkeys(map(check_alpha, alpha if is_list_like(alpha) else [alpha])))
    if not 1 <= len(alphas) <= MAX_ALPHAS or max(alphas) > HIGHEST_ALPHA:
        raise ValueError(f"give 1 to {MAX_ALPHAS} alphas of at most {HIGHEST_ALPHA}; got {alphas}")
    return alphas
