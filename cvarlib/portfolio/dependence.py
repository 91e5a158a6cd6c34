"""Turn what a user says about dependence into a `Problem`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from cvarlib.copulas import archimedean, basic, elliptical, empirical
from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.core.limits import Copula
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib.tables.columns import position

Statement = Copula | str | Mapping[str, Any] | None

DATA = "data"
NAMED = {"independence": basic.independence, "comonotone": basic.comonotone}
PARAMETERS = {"clayton": "theta", "gumbel": "theta", "frank": "theta", "gaussian": "rho"}
SIDES = ("lower", "upper", "survival_lower", "survival_upper")


@dataclass(frozen=True)
class Edge:
    """One side of the assumption: a copula (None for the data's), moved by `width` if given."""

    copula: Copula | None
    label: str
    width: float | None = None

    @property
    def is_confidence(self) -> bool:
        return self.copula is None and self.width is None


class Dependence:
    """The edges that were stated, by the name of their argument to `Problem`."""

    def __init__(
        self,
        names: Sequence[str],
        statements: Mapping[str, Statement],
        width: float | None,
        confidence: float | None,
    ) -> None:
        stated = {key: parse(said, names) for key, said in statements.items() if said is not None}
        self.edges = {side: Edge(*stated[side]) for side in SIDES if side in stated}
        bands = [key for key in ("band", "survival_band") if key in stated]
        for key in bands:
            if stated[key][0] is not None and width is None:
                raise ValueError(f"a {key} around a copula needs a width, such as --width 0.02")
            for side in (key.replace("band", "lower"), key.replace("band", "upper")):
                if side in self.edges:
                    raise ValueError(f"give either {key} or {side}: a band sets both sides")
                self.edges[side] = Edge(*stated[key], width)
        self.needs_confidence = any(edge.is_confidence for edge in self.edges.values())
        self.confidence = 0.95 if confidence is None else confidence
        if width is not None and not (bands and isinstance(width, Real) and 0 <= width <= 1):
            raise ValueError(f"width is a probability and needs a band to apply to; got {width!r}")
        if confidence is not None and not (self.needs_confidence and 0 < confidence < 1):
            raise ValueError(
                "confidence lies between 0 and 1 and is for a band around the data that has no "
                f"width (alpha is the level of the CVaR); got {confidence!r}"
            )

    def __str__(self) -> str:
        parts = []
        for side, edge in self.edges.items():
            is_lower, label = side.endswith("lower"), edge.label
            if edge.is_confidence:
                label = f"the data's {100 * self.confidence:g}% confidence limit"
            elif edge.width is not None:
                label += f" {'-' if is_lower else '+'} {edge.width:g}"
            function = "survival function" if side.startswith("survival") else "cdf"
            parts.append(f"joint {function} {'>=' if is_lower else '<='} {label}")
        return "; ".join(parts) or "none (marginals only)"

    def copula_limits(self) -> dict[str, Any]:
        """Return the arguments to `Problem` that do not come from the data."""
        return {
            side: edge.copula
            if edge.width is None
            else basic.band(edge.copula, edge.width)[side.endswith("upper")]
            for side, edge in self.edges.items()
            if edge.copula is not None
        }

    def problem(self, marginals: Sequence[Marginal], sample: Array | None, bins: int) -> Problem:
        limits = self.copula_limits()
        for side in self.edges.keys() - limits.keys():
            if sample is None:
                raise ValueError("a band around the data needs a table of joint observations")
            # A survival function is the cdf of the mirrored risks.
            sign = -1 if side.startswith("survival") else 1
            levels = [grid.levels(risk.weights[::sign]) for risk in marginals]
            if (width := self.edges[side].width) is None:
                band = empirical.confidence_band(sign * sample, levels, self.confidence, bins)
            else:
                centre = empirical.empirical_copula(sign * sample, levels)
                band = (centre - width, centre + width)
            limit = band[side.endswith("upper")]
            limits[side] = limit if sign == 1 else np.flip(limit)
        return Problem(marginals, **limits)


def parse(statement: Statement, names: Sequence[str]) -> tuple[Copula | None, str]:
    """Return the copula that a statement names (None for the data's), and a label.

    >>> parse("clayton:tau=0.5", ["a", "b"])[1], parse({"groups": [["A"], ["b"]]}, ["a", "b"])[1]
    ('clayton(theta=2)', 'groups(a / b)')
    """
    if callable(statement):
        return statement, getattr(statement, "__name__", None) or repr(statement)[:200]
    family, argument = "", None
    if isinstance(statement, str):
        family, _, argument = statement.partition(":")
    elif isinstance(statement, Mapping) and len(statement) == 1:
        [(family, argument)] = statement.items()
    family = str(family).strip().lower()
    if family in (*NAMED, DATA) and not argument:
        return NAMED.get(family), "the data's" if family == DATA else family
    if family == "groups":
        return _groups(argument, names)
    if family in PARAMETERS:
        copula = getattr(elliptical if family == "gaussian" else archimedean, family)(
            **_arguments(family, argument)
        )
        return copula, repr(copula)
    raise ValueError(
        f"unknown dependence {str(statement)[:80]!r}; choose from independence, comonotone, data, "
        "groups:A/B+C, or clayton, gumbel, frank or gaussian as in clayton:2 or clayton:tau=0.5"
    )


def _arguments(family: str, argument: object) -> dict[str, Any]:
    parameter = PARAMETERS[family]
    if isinstance(argument, str):
        key, _, number = argument.rpartition("=")
        is_number = re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*", number)
        argument = {key.strip().lower() or parameter: float(number)} if is_number else {}
    arguments = dict(argument) if isinstance(argument, Mapping) else {parameter: argument}
    if not arguments or not arguments.keys() <= {parameter, "tau"}:
        unknown = "".join(f", not {key!r}" for key in arguments.keys() - {parameter, "tau"})
        raise ValueError(
            f"{family} takes a number as {parameter} or tau ({family}:tau=0.3){unknown}"
        )
    return arguments


def _groups(argument: object, names: Sequence[str]) -> tuple[Copula, str]:
    if isinstance(argument, str):
        argument = [group.split("+") for group in argument.split("/") if group]
    if not isinstance(argument, list) or not argument:
        raise ValueError("groups needs its members, as in groups:A/B+C or groups: [[A], [B, C]]")
    listed = [group if isinstance(group, list) else [group] for group in argument]
    members = [[position(name, names) for name in group] for group in listed]
    label = " / ".join(" + ".join(names[at] for at in group) for group in members)
    if sorted(at for group in members for at in group) != list(range(len(names))):
        raise ValueError(f"groups must name each of {', '.join(names)} once; got {label}")
    return basic.groups(*members), f"groups({label})"
