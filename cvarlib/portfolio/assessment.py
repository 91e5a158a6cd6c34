"""From losses and a statement about their dependence to a CVaR range."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from operator import is_not
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from cvarlib.bounds import lower_bound, upper_bound
from cvarlib.copulas.basic import comonotone, independence
from cvarlib.copulas.empirical import empirical_copula
from cvarlib.core import grid
from cvarlib.core.checks import check_alpha, check_choice, check_positive
from cvarlib.core.grid import Array
from cvarlib.core.measures import cvar
from cvarlib.core.problem import Problem
from cvarlib.portfolio import binning
from cvarlib.portfolio.contradictions import coarsen, contradictions
from cvarlib.portfolio.dependence import Dependence, Statement
from cvarlib.portfolio.level import Level, contributions
from cvarlib.portfolio.results import Assessment
from cvarlib.proofs.result import Bound
from cvarlib.tables.losses import read_losses

MAX_ALPHAS = 10
HIGHEST_ALPHA = 0.99999
CHECKED_BINS = 12
TOLERATED_CHANGE = 0.02
FEW_OBSERVATIONS = 10
DEFAULT_GRID_SECONDS = 60.0
REFERENCE_SECONDS = 30.0

Range = tuple[Bound, Bound]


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
    atoms: int | None = None,
    rule: str = "mean",
    spacing: str = "tail",
    rtol: float = 1e-4,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Assessment:
    """Bound the CVaR of the sum of `risks` at each `alpha`, beside the usual points of reference.

    `risks` is a DataFrame of joint observations (see `read_losses`), or maps each name to a frozen
    SciPy distribution, a `Marginal` or a sample. `lower` and `upper` bound the joint cdf, and
    `band` sets both at `width` from its centre; the `survival_` options do so for P(X >= x). Each
    is a copula, or text such as "independence", "clayton:tau=0.3" or "data" (the data's band at
    `confidence`). `time_limit` is in seconds for each bound: 60 on the default grid, and none if
    `atoms` is given. See docs/your-data.md.

    >>> losses = pd.DataFrame({"fire": [0, 0, 10, 10], "wind": [0, 4, 0, 4]})
    >>> level = assess(losses, alpha=0.5, lower="independence").levels[0]
    >>> round(level.lower.value, 6), round(level.upper.value, 6)
    (12.0, 14.0)
    """
    alphas, rtol = _check_alphas(alpha), check_positive(rtol, "rtol")
    check_choice(rule, "rule", ("mean", "midpoint"))
    check_choice(spacing, "spacing", ("tail", "equal"))
    laws, sample, notes = _gather(risks)
    names = tuple(laws)
    reference_limit = REFERENCE_SECONDS if time_limit is None else time_limit
    time_limit = DEFAULT_GRID_SECONDS if time_limit is None and atoms is None else time_limit
    atoms = binning.choose_atoms(atoms, len(names))
    statements = {"lower": lower, "upper": upper, "band": band, "survival_band": survival_band}
    statements |= {"survival_lower": survival_lower, "survival_upper": survival_upper}
    dependence = Dependence(names, statements, width, confidence)
    edges = binning.tail_edges(atoms, alphas) if spacing == "tail" else np.arange(atoms + 1) / atoms
    # A confidence band holds at levels that were fixed before the data were seen.
    discretise = partial(binning.discretise, keep_small=not dependence.needs_confidence)
    marginals = _each_risk(laws, lambda law: discretise(law, edges, rule))
    problem = dependence.problem(marginals, sample, atoms)
    warnings = [] if sample is None else _data_warnings(sample, names, dependence, atoms, alphas)
    is_binned = any(map(is_not, marginals, laws.values()))
    levels = []
    for each in alphas:
        solve = partial(_solve, alpha=each, progress=progress)
        bounds = widest = solve(problem, rtol, time_limit)
        if dependence.edges:  # then only a point of reference
            widest = solve(Problem(marginals), 10 * rtol, reference_limit)
        levels.append(_level(problem, bounds, widest, laws, sample))
        warnings += _level_warnings(levels[-1], edges if is_binned else None)
    size = None if sample is None else len(sample)
    return Assessment(names, problem, str(dependence), size, (*levels,), (*notes,), (*warnings,))


def _check_alphas(alpha: Any) -> list[float]:
    alphas = list(dict.fromkeys(map(check_alpha, alpha if is_list_like(alpha) else [alpha])))
    if not 1 <= len(alphas) <= MAX_ALPHAS or max(alphas) > HIGHEST_ALPHA:
        raise ValueError(f"give 1 to {MAX_ALPHAS} alphas of at most {HIGHEST_ALPHA}; got {alphas}")
    return alphas


def _gather(risks: Any) -> tuple[dict[str, Any], Array | None, list[str]]:
    """Return each risk's law, the joint observations if there are any, and the reader's notes."""
    sample, notes = None, []
    if isinstance(risks, pd.DataFrame):
        # Columns that came from read_losses have been chosen already.
        if set(risks.columns) <= set(risks.attrs.get("risks", [])):
            risks = read_losses(risks, list(risks), totals="keep")
        else:
            risks = read_losses(risks)
        sample, notes = risks.to_numpy(), risks.attrs["notes"]
    elif not isinstance(risks, Mapping):
        raise ValueError(
            "risks must be a DataFrame (read_losses makes one from a file) or a dict of "
            f"distributions; got a {type(risks).__name__}"
        )
    named = {str(name): risk for name, risk in risks.items()}
    return dict(zip(named, _each_risk(named, binning.as_law), strict=True)), sample, notes


def _each_risk(risks: Mapping[str, Any], action: Callable[[Any], Any]) -> list[Any]:
    results = []
    for name, risk in risks.items():
        try:
            results.append(action(risk))
        except ValueError as error:
            raise ValueError(f"risk {name!r}: {error}") from None
    return results


def _solve(
    problem: Problem,
    rtol: float,
    time_limit: float | None,
    *,
    alpha: float,
    progress: bool | None,
) -> Range:
    options: dict[str, Any] = {"rtol": rtol, "time_limit": time_limit, "progress": progress}
    low = lower_bound(problem, alpha, **options)
    return low, upper_bound(problem, alpha, **options)


def _level(
    problem: Problem, bounds: Range, widest: Range, laws: Mapping[str, Any], sample: Array | None
) -> Level:
    (low, high), alpha = bounds, bounds[0].alpha
    references = {
        "independence": problem.cvar(problem.law(independence), alpha),
        "comonotone": problem.cvar(problem.law(comonotone), alpha),
    }
    if sample is not None:
        levels = [grid.levels(risk.weights) for risk in problem.marginals]
        copula = empirical_copula(sample, levels)
        references["observed"] = cvar(sample.sum(axis=1), alpha)
        references["observed_on_grid"] = problem.cvar(grid.difference(copula).clip(0), alpha)
    risks = {
        "cvar": [binning.own_cvar(law, alpha) for law in laws.values()],
        "cvar_on_grid": [binning.own_cvar(risk, alpha) for risk in problem.marginals],
        "lower_contribution": contributions(low),
        "upper_contribution": contributions(high),
    }
    return Level(alpha, low, high, widest, references, pd.DataFrame(risks, index=list(laws)))


def _data_warnings(
    sample: Array, names: Sequence[str], dependence: Dependence, atoms: int, alphas: list[float]
) -> list[str]:
    warnings = []
    if limits := dependence.copula_limits():
        edges = binning.tail_edges(min(atoms, CHECKED_BINS), [max(alphas)])
        marginals, counts = coarsen(sample, edges)
        warnings += contradictions(Problem(marginals, **limits), counts, names)
    if (beyond := len(sample) * (1 - max(alphas))) < FEW_OBSERVATIONS - 1e-9:
        warnings.append(
            f"Only {beyond:.3g} of the {len(sample):,} observations lie beyond alpha = "
            f"{max(alphas)}, so the data say little about that tail."
        )
    return warnings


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
