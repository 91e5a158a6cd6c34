"""Refuse an assumption that no law meets, before any bound is computed."""

from collections.abc import Iterator, Sequence
from itertools import product

from cvarlib.core.errors import InfeasibleError
from cvarlib.core.limits import BoundSide
from cvarlib_portfolio.dependence.assumption import Assumption, CdfBound
from cvarlib_portfolio.dependence.comparison.compare import OPPOSITE
from cvarlib_portfolio.dependence.comparison.verdict import refutes
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.risks.cells import Risk


def refuse_contradictions(
    risks: Sequence[Risk], assumption: Assumption, names: Sequence[str] = ()
) -> None:
    """Raise `InfeasibleError` if a floor crosses a ceiling at the risks' own levels.

    With no `risks`, at any level. The named laws are tested now too, so that a time limit that
    stops a user's slow function costs only the laws that needed it.
    """
    names = names or [f"risk {at + 1}" for at in range(assumption.count)]
    comparer = assumption.comparer(risks)
    for low, high in _opposed(assumption):
        if refutes(found := comparer.compare(low, high)):
            advice = ""
            if len(found.event) > 2 and not _cross_on_pairs(risks, assumption):
                advice = ". If the bounds are meant for each pair of risks alone, give --pairs"
            raise InfeasibleError(
                f"no joint law satisfies the bounds: the floor {low.label(names)} rises above its "
                f"ceiling {high.label(names)}, so {found.text(names)}{advice}"
            )
    only = assumption.only_law
    if only is not None and refutes(found := assumption.verdict(only, risks)):
        raise InfeasibleError(
            f"no joint law satisfies the bounds: two of them leave only the law "
            f"{families.label(only, names)}, which breaks another, so {found.text(names)}"
        )
    assumption.laws_for(risks)


def _opposed(assumption: Assumption) -> Iterator[tuple[CdfBound, CdfBound]]:
    """Yield every floor with every ceiling, and each bound with Frechet's on its other side."""
    floors = [edge for edge in assumption.binding if edge.is_floor]
    ceilings = [edge for edge in assumption.binding if not edge.is_floor]
    yield from product(floors, ceilings)
    most = families.comonotone(assumption.count)
    for floor in floors:
        yield floor, CdfBound(OPPOSITE[floor.side], most, pairs=floor.pairs)
    for ceiling in ceilings:
        yield CdfBound(OPPOSITE[ceiling.side], families.COUNTERMONOTONE, pairs=True), ceiling


def _cross_on_pairs(risks: Sequence[Risk], assumption: Assumption) -> bool:
    by_pairs = Assumption(assumption.count, assumption.edges, pairs=True)
    comparer = assumption.comparer(risks)
    return any(refutes(comparer.compare(*two)) for two in _opposed(by_pairs))


def join_assumption(floor: Copula, ceiling: Copula) -> Assumption:
    """Return a tree's join as an assumption on its two parts."""
    return Assumption(2, (CdfBound(BoundSide.LOWER, floor), CdfBound(BoundSide.UPPER, ceiling)))
