"""Whether a saved result is about the risks and the assumption that a user states."""

from dataclasses import replace

import numpy as np

from cvarlib.core.checks import ROUNDING
from cvarlib.core.text import total_of
from cvarlib.saved import Saved
from cvarlib.saved.grids import have_same_limits
from cvarlib_portfolio.dependence.grid_limits import grid_problem
from cvarlib_portfolio.on_grid import lay_grid
from cvarlib_portfolio.question import Question
from cvarlib_portfolio.results.storage.comparison import AGREEMENT, is_same_assumption, is_same_risk
from cvarlib_portfolio.results.storage.true_bounds import SavedTrueBounds


def difference(saved: Saved, question: Question) -> str | None:
    """Say how a saved result is about something else than `question`, or return None."""
    names, is_true = question.risks.names, isinstance(saved, SavedTrueBounds)
    if saved.names != names:
        return f"its risks are {total_of(saved.names)}, not {total_of(names)}"
    if missing := [alpha for alpha in question.options.alphas if alpha not in saved.alphas]:
        return f"it has no bound at alpha = {missing[0]}"
    if is_true and question.options.asks_for_grid:
        return "it is about the risks themselves, and a grid was asked for"
    if not (is_true or question.options.asks_for_grid):
        return (
            "it is about a grid, not the risks themselves. To compare it as a grid, give the "
            "--atoms, --rule and --spacing that made it"
        )
    if isinstance(saved, SavedTrueBounds):
        return _of_risks(saved, question)
    # The bins depend on all the alphas that the grid was made for.
    return _of_grids(
        saved, replace(question, options=replace(question.options, alpha=saved.alphas))
    )


def _of_risks(saved: SavedTrueBounds, question: Question) -> str | None:
    setting = question.setting
    for name, ours, theirs in zip(saved.names, saved.setting.risks, setting.risks, strict=True):
        if not is_same_risk(ours, theirs):
            return f"its risk {name!r} has another distribution"
    if is_same_assumption(saved.setting, setting):
        return None
    if saved.assumption == question.label:
        return f"its assumption reads alike ({question.label}), but rests on other numbers"
    return f"its assumption is {saved.assumption!r}, not {question.label!r}"


def _of_grids(saved: Saved, question: Question) -> str | None:
    marginals, edges = lay_grid(question)
    problems = dict.fromkeys(bound.problem for bound in saved.bounds)
    for name, ours, theirs in zip(
        saved.names, next(iter(problems)).marginals, marginals, strict=True
    ):
        is_same = len(ours) == len(theirs) and np.allclose(
            ours.weights, theirs.weights, AGREEMENT, 0
        )
        spread = AGREEMENT * np.ptp(theirs.values)
        if not (is_same and np.allclose(ours.values, theirs.values, 1e-12, spread)):
            return f"its risk {name!r} has other atoms on the grid"
    stated = grid_problem(question.assumption, marginals, len(edges) - 1)
    # Limits that fit no law until they are widened by their rounding are saved widened.
    if all(have_same_limits(problem, stated, 4 * ROUNDING) for problem in problems):
        return None
    return f"its limits on the grid are not those of {question.label!r}"
