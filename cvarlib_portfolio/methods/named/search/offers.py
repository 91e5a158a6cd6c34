"""Evaluate each named law in the best way, once, and offer it."""

from collections.abc import Iterator
from contextlib import nullcontext
from math import inf
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cvarlib.core.clock import until
from cvarlib_portfolio.dependence.copulas import families, order
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.setting import Attained, Setting
from cvarlib_portfolio.methods.named.check import NamedLaw, UnderCopula, steps_of
from cvarlib_portfolio.methods.named.search.elliptical import (
    half_space_law,
    loadings_for,
    tail_sizes,
)
from cvarlib_portfolio.methods.named.search.lattice import factor_law
from cvarlib_portfolio.methods.named.search.sizes import size_for
from cvarlib_portfolio.risks.cells import Risk


class Evaluated(NamedTuple):
    law: UnderCopula
    end: Attained


class Question(NamedTuple):
    copula: Copula
    alpha: float
    is_above: bool
    effort: int


# Both bounds and the report ask about the same laws. `verify` never looks here.
_answers: WeakKeyDictionary[Setting, dict[Question, Evaluated]] = WeakKeyDictionary()


def offer_named_laws(best: Incumbent, effort: int) -> None:
    """Offer the named laws that meet the assumption, and the proof that only one does.

    Effort 0 offers even a law that is known to be beaten, since the law that beats it may be
    evaluated less closely, and the report shows both. If time runs out, the laws that need no more
    of it are still offered before the `TimeoutError` goes on.
    """
    setting, is_lower = best.setting, best.side == "lower"
    laws, count = setting.assumption.laws_for(setting.risks), len(setting.risks)
    timeout = None
    for law in laws:
        pairs = [(other, law) if is_lower else (law, other) for other in laws if other != law]
        if effort == 0 or not any(order.is_below(*pair, count) for pair in pairs):
            try:
                best.offer_law(*evaluate(setting, law, best.alpha, effort, is_above=is_lower))
            except TimeoutError as error:
                timeout = error
    if (only := setting.assumption.only_law) is not None:
        proof, end = evaluate(setting, only, best.alpha, effort, is_above=not is_lower)
        best.offer_proof(proof, end.value)
    if timeout is not None:
        raise timeout


def evaluate(
    setting: Setting, copula: Copula, alpha: float, effort: int, *, is_above: bool
) -> Evaluated:
    """Return the closest number found above, or below, the CVaR under a copula."""
    risks, answers = setting.risks, _answers.setdefault(setting, {})
    # These laws take a moment, and a report shows them whatever the time limit.
    is_untimed = effort == 0 and isinstance(copula, families.Groups | Empirical)
    if copula == families.independence(len(risks)):
        # Every report shows independence to this precision, so less would save nothing.
        effort = max(effort, 2 if len(risks) <= 50 else 1)
    if (question := Question(copula, alpha, is_above, effort)) not in answers:
        laws = _ways(copula, risks, alpha, effort, is_above=is_above)
        found = (Evaluated(law, law.cvar(risks, alpha, is_above=is_above)) for law in laws)
        with until(inf) if is_untimed else nullcontext():
            answers[question] = _closest(found, is_above=is_above)
    return answers[question]


def closest_so_far(setting: Setting, copula: Copula, alpha: float, *, is_above: bool) -> Evaluated:
    """Return the closest of all evaluations that were made, at any effort."""
    evaluate(setting, copula, alpha, 0, is_above=is_above)
    found = (x for asked, x in _answers[setting].items() if asked[:3] == (copula, alpha, is_above))
    return _closest(found, is_above=is_above)


def _closest(found: Iterator[Evaluated], *, is_above: bool) -> Evaluated:
    return (min if is_above else max)(found, key=lambda each: each.end.value)


def _ways(
    copula: Copula, risks: tuple[Risk, ...], alpha: float, effort: int, *, is_above: bool
) -> Iterator[UnderCopula]:
    """Yield each way of evaluating the copula that may be the closest."""
    count, size = len(risks), size_for(copula, len(risks), effort)
    if steps_of(copula, count) is not None or count == 1:
        yield NamedLaw(copula, size)
        return
    loadings, by_half_space, is_one_factor = None, None, True
    if isinstance(copula, families.Elliptical):
        matrix = copula.correlations(count)
        if not is_above and (by_half_space := half_space_law(copula, risks, alpha, effort)):
            yield by_half_space
        if copula.df is None:
            loadings = loadings_for(matrix, tail_sizes(risks, alpha), is_above=is_above)
        is_one_factor = loadings is not None and np.allclose(
            np.triu(np.outer(loadings, loadings) - matrix, 1), 0, atol=1e-3
        )
    if by_factor := factor_law(copula, loadings, risks, alpha, effort):
        yield by_factor
    is_exact = all(risk.is_discrete and len(risk) <= size for risk in risks)
    # A grid that does not hold every atom is beaten by a factor, and from five risks on by a half
    # space too.
    is_beaten = (by_factor and is_one_factor) or (by_half_space and count > 4)
    yield NamedLaw(copula, 1 if is_beaten and not is_exact else size)
