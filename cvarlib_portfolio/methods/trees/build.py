"""Turn a stated or a fitted tree into joins, and say what is doubtful about it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvarlib.core.checks import check_choice
from cvarlib.core.errors import InfeasibleError
from cvarlib.core.grid import Array
from cvarlib.core.limits import BandEdge, BoundSide
from cvarlib_portfolio import remarks
from cvarlib_portfolio.dependence.assumption import Join
from cvarlib_portfolio.dependence.consistency import join_assumption, refuse_contradictions
from cvarlib_portfolio.dependence.contradictions import check_pair
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.dependence.inspection import inspected
from cvarlib_portfolio.dependence.statements import Statement, parse
from cvarlib_portfolio.methods.trees import auto, notation
from cvarlib_portfolio.methods.trees.notation import StatedJoin
from cvarlib_portfolio.risks.given import Risks

# At most so many joins are named in notes, and in warnings.
LISTED = 5
PARTS = ("left", "right")


class Tree(NamedTuple):
    """`yaml` is the text of a tree that the data chose."""

    joins: tuple[Join, ...]
    yaml: str | None


def build_tree(
    risks: Risks, tree: Any, family: str | None, confidence: float | None, others: Mapping[str, Any]
) -> Tree:
    """`others` holds the remaining options of `assess` that concern dependence or a grid."""
    names, yaml = risks.names, None
    is_auto = isinstance(tree, str) and tree.strip().lower() == "auto"
    if not is_auto and (family is not None or confidence is not None):
        raise ValueError("with a tree, family and confidence are for tree 'auto' only")
    allowed = () if is_auto else ("lower", "upper")
    if unfit := [key for key, said in others.items() if said is not None and key not in allowed]:
        kind = "tree 'auto'" if is_auto else "a tree, whose joins take lower and upper only"
        raise ValueError(f"{' and '.join(unfit)} cannot be combined with {kind}")
    if len(names) < 2:
        raise ValueError(f"a tree joins two lines or more; there is only {names[0]!r}")
    if is_auto:
        family, confidence = family or "gumbel", 0.95 if confidence is None else confidence
        stated = _fitted(risks, family, confidence)
        yaml = notation.to_yaml(stated, names)
        remarks.note(
            f"The data chose the tree and a {100 * confidence:g}% interval for each join's tau. "
            f"That each join is a {family} copula is an assumption, which the data do not prove; "
            "another --family gives another range."
        )
    else:
        nested = notation.from_text(tree) if isinstance(tree, str) else tree
        stated = notation.flatten(nested, names, others["lower"], others["upper"])
    joins = _joins(stated, names)
    _compare_ends(joins, names)
    remarks.warn(*_unsharp(joins), *_against_data(risks, joins))
    return Tree(joins, yaml)


def _fitted(risks: Risks, family: str, confidence: float) -> list[StatedJoin]:
    check_choice(family, "family", auto.FAMILIES)
    if not 0 < confidence < 1:
        raise ValueError(f"confidence lies between 0 and 1; got {confidence!r}")
    if risks.observed is None or risks.observed.weights is not None:
        raise ValueError("tree 'auto' needs a table of equally likely joint observations")
    return auto.choose_joins(risks.observed.sample, family, confidence)


def _joins(stated: Sequence[StatedJoin], names: Sequence[str]) -> tuple[Join, ...]:
    joins, lines, labels = list[Join](), [[name] for name in names], list(names)
    for join in stated:
        lines.append(lines[join.left] + lines[join.right])
        name = join.name or f"{labels[join.left]} + {labels[join.right]}"
        if not join.name and len(name) > 40:
            name = f"{lines[-1][0]} + ... + {lines[-1][-1]}"
        labels.append(name if name not in labels else f"{name} ({len(joins) + 1})")
        try:
            floor = _copula(join.lower, families.COUNTERMONOTONE)
            ceiling = (
                floor
                if join.upper is join.lower is not None
                else _copula(join.upper, families.comonotone(2))
            )
        except ValueError as error:
            raise type(error)(f"the join {labels[-1]!r}: {error}") from None
        joins.append(Join(join.left, join.right, floor, ceiling, labels[-1]))
    return tuple(joins)


def _copula(statement: Statement, default: Copula) -> Copula:
    if statement is None:
        return default
    copula = parse(statement, PARTS)
    if copula is None or isinstance(copula, BandEdge):
        raise ValueError("a join's bounds are copulas; for bounds from the data, use tree 'auto'")
    known, noise = inspected(copula, PARTS, BoundSide.LOWER)
    if noise or not known.is_copula:
        found = f" (it has numerical noise of {noise:.2g})" if noise else ""
        raise ValueError(f"{known} is not exactly a copula of two risks{found}")
    return known


def _compare_ends(joins: Sequence[Join], names: Sequence[str]) -> None:
    """Refuse a join whose floor crosses its ceiling, and note those that only a test orders."""
    labels, seen, notes = [*names, *(join.name for join in joins)], set(), []
    for join in joins:
        if (ends := (join.floor, join.ceiling)) in seen:
            continue
        seen.add(ends)
        assumption, parts = join_assumption(*ends), [labels[join.left], labels[join.right]]
        try:
            refuse_contradictions((), assumption, parts)
        except InfeasibleError as error:
            raise InfeasibleError(f"the join {join.name!r}: {error}") from None
        notes += [f"The join {join.name!r}: {text}" for text in assumption.notes_for((), parts)]
    remarks.note(*notes[:LISTED])
    if notes[LISTED:]:
        remarks.note(f"The like holds for {len(notes) - LISTED} more joins.")


def _unsharp(joins: Sequence[Join]) -> Iterator[str]:
    """Say where a join's copula is not positive, so that the proved end is not the sharp one."""
    for side, end in (("lower", "floor"), ("upper", "ceiling")):
        if unfit := [join for join in joins if not getattr(join, end).is_positive]:
            copula = getattr(unfit[0], end)
            has = "no floor" if copula == families.COUNTERMONOTONE else f"the {end} {copula}"
            more = f" (and {len(unfit) - 1} more joins likewise)" if unfit[1:] else ""
            instead = (
                "is that of the marginals alone"
                if side == "lower"
                else "takes a higher ceiling there"
            )
            yield (
                f"The join {unfit[0].name!r} has {has}{more}. The sharp {side} bound is known only "
                "for independence, comonotone, and Gaussian, Clayton, Gumbel or Frank copulas of "
                f"positive dependence, so the proved end {instead}."
            )


def _against_data(risks: Risks, joins: Sequence[Join]) -> list[str]:
    if risks.observed is None or risks.observed.weights is not None:
        return []
    totals: dict[int, Array] = dict(enumerate(risks.observed.sample.T))
    labels, found = [*risks.names, *(join.name for join in joins)], []
    for at, join in enumerate(joins, len(totals)):
        pair = np.c_[totals.pop(join.left), totals.pop(join.right)]
        totals[at] = pair.sum(axis=1)
        limits = join_assumption(join.floor, join.ceiling).edges
        parts = [labels[join.left], labels[join.right]]
        found += check_pair(pair, limits, parts, f"the join {join.name!r}", len(joins))
    more = [f"The data contradict {len(found) - LISTED} more joins."] if len(found) > LISTED else []
    return found[:LISTED] + more
