"""True brackets: bounds for the risks themselves."""

from contextlib import suppress
from dataclasses import replace
from math import inf

from cvarlib.core import clock
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib_portfolio import remarks
from cvarlib_portfolio.dependence.consistency import refuse_contradictions
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common import display
from cvarlib_portfolio.methods.common.bracket import TrueBound
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.contributions import contributions
from cvarlib_portfolio.methods.named.reference import reference_cvar
from cvarlib_portfolio.methods.run import GRACE, Range, Run
from cvarlib_portfolio.methods.trees.table import subtotal_table
from cvarlib_portfolio.question import Question
from cvarlib_portfolio.results.findings import AtAlpha, Findings, shown_copulas
from cvarlib_portfolio.results.level import LawCvar
from cvarlib_portfolio.risks import binning


def bound_risks(question: Question, started: float) -> Findings:
    options, setting, names = question.options, question.setting, question.risks.names
    seconds = inf if options.time_limit is None else options.time_limit
    if setting.assumption.edges or setting.joins:
        remarks.note(*question.risks.notes_on_copulas)
    with clock.until(started + seconds + GRACE):
        refuse_contradictions(setting.risks, setting.assumption, names)
        remarks.note(*setting.assumption.notes_for(setting.risks, names))
        free, assumed = _display_grids(setting, options.alphas)
    set_up = (clock.now() - started) / (2 * len(options.alphas))
    observed = question.risks.observed
    sample = observed.sample if observed is not None and observed.weights is None else None
    run, found = Run(options.rtol, max(seconds - set_up, 0), options.progress, sample), []
    for alpha in options.alphas:
        bounds, widest = run.ranges(setting, alpha)
        bounds = _with_pmfs(bounds, assumed) if assumed else _with_grid(bounds, free)
        widest = bounds if setting.is_free else _with_pmfs(widest, free)
        found.append(_at_alpha(question, bounds, widest, 0 if run.interrupted else seconds))
    if run.interrupted:
        remarks.warn("The work was interrupted. The brackets hold, but could be narrower.")
    return Findings(assumed or free, found, run.interrupted)


def _display_grids(setting: Setting, alphas: list[float]) -> tuple[Problem | None, Problem | None]:
    """Return the grid on which laws are shown: with no assumption, and with it if that can be."""
    if (atoms := binning.DEFAULT_ATOMS.get(len(setting.risks))) is None:
        return None, None
    edges = binning.tail_edges(atoms, alphas)
    laws = (Marginal(risk.mean, risk.weights) for risk in setting.risks)
    free = Problem(binning.discretise(law, edges, "mean", keep_small=True) for law in laws)
    if setting.is_free or setting.joins:
        return free, free if setting.is_free else None
    try:
        return free, display.problem_on(setting, free.marginals)
    except TimeoutError:
        remarks.warn("The time limit cut short the copula's evaluation, so no pmf is shown.")
        return free, None


def _with_grid(bounds: Range, problem: Problem | None) -> Range:
    return replace(bounds[0], problem=problem), replace(bounds[1], problem=problem)


def _with_pmfs(bounds: Range, problem: Problem | None) -> Range:
    def with_pmf(bound: TrueBound) -> TrueBound:
        if problem is not None and bound.law is not None:
            with suppress(ValueError):  # the law of a large matrix has no cdf to compute
                return replace(bound, pmf=display.pmf_on(bound.setting, bound.law, problem))
        return bound

    low, high = _with_grid(bounds, problem)
    return with_pmf(low), with_pmf(high)


def _at_alpha(question: Question, bounds: Range, widest: Range, seconds: float) -> AtAlpha:
    (low, high), names = bounds, question.risks.names
    setting, alpha = low.setting, low.alpha
    laws, done = {}, dict[Copula, LawCvar | None]()
    for role, copula in shown_copulas(setting.assumption).items():
        if copula not in done:
            # Groups, such as independence, are quick, and their rows are always there.
            is_quick = isinstance(copula, families.Groups)
            with clock.until(inf if is_quick else clock.now() + seconds + GRACE):
                done[copula] = _cvar_under(copula, setting, alpha, names)
        if (law := done[copula]) is not None:
            laws[role] = law
    own = [sum(risk.cvar(alpha)) / 2 for risk in setting.risks]
    joins = subtotal_table(names, low, high) if setting.joins else None
    return AtAlpha(bounds, widest, laws, own, own, list(map(contributions, bounds)), joins)


def _cvar_under(
    copula: Copula, setting: Setting, alpha: float, names: tuple[str, ...]
) -> LawCvar | None:
    label = families.label(copula, names)
    try:
        found = reference_cvar(setting, copula, alpha)
    except TimeoutError:
        remarks.warn(f"The time limit cut short the CVaR under {label}, so it is not shown.")
        return None
    if found is None:
        return None
    is_feasible = not setting.joins and copula in setting.assumption.laws_for(setting.risks)
    return LawCvar(found.value, found.bracket, found.standard_error, label, is_feasible)
