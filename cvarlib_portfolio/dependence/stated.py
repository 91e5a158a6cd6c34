"""The second step of an assessment: what a user says about the joint cdf."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from cvarlib.copulas import basic
from cvarlib.core import grid
from cvarlib.core.limits import BandEdge, BoundSide, CopulaFunction
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib.core.tightening import noise_message
from cvarlib_portfolio.dependence import assumption
from cvarlib_portfolio.dependence.copulas import empirical
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.statements import Statement, inspected, parse

SIDES = ("lower", "upper", "survival_lower", "survival_upper")


@dataclass(frozen=True)
class Edge:
    """One side of the assumption: a copula (None for the data's), moved by `width` if given."""

    copula: CopulaFunction | None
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
        self._count = len(names)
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

    def assumption(self, observed: Empirical | None, warnings: list[str]) -> assumption.Assumption:
        """Return the bounds as they hold for the risks themselves. Noise is added to `warnings`."""
        edges, seen = [], {}
        for side, edge in self.edges.items():
            copula, width = edge.copula, edge.width or 0.0
            if copula is None:
                confidence = self.confidence if edge.is_confidence else None
                edges.append(
                    assumption.CdfBound(BoundSide(side), self._data(observed), width, confidence)
                )
                continue
            outwards = -1 if side.endswith("lower") else 1
            if isinstance(copula, BandEdge) and outwards * copula.shift >= 0:
                width += abs(copula.shift)
                copula = copula.centre
            if id(copula) not in seen:
                seen[id(copula)] = inspected(copula, self._count, side)
            known, noise = seen[id(copula)]
            if noise:
                warnings.append(f"T{noise_message(side, noise)[1:]}.")
            terms = 2**self._count if noise and side.startswith("survival") else 1
            edges.append(assumption.CdfBound(BoundSide(side), known, width + 2 * noise * terms))
        return assumption.Assumption(self._count, tuple(edges))

    def _data(self, observed: Empirical | None) -> Empirical:
        if observed is None:
            raise ValueError("a band around the data needs a table of joint observations")
        if self.needs_confidence and observed.weights is not None:
            raise ValueError(
                "a confidence band needs equally likely observations; with weights, give "
                "--band data a --width"
            )
        return observed

    def problem(
        self, marginals: Sequence[Marginal], observed: Empirical | None, bins: int
    ) -> Problem:
        """Return the bounds as they hold at the points of a grid."""
        limits = self.copula_limits()
        for side in self.edges.keys() - limits.keys():
            data = self._data(observed)
            # A survival function is the cdf of the mirrored risks.
            sign = -1 if side.startswith("survival") else 1
            levels = [grid.levels(risk.weights[::sign]) for risk in marginals]
            if (width := self.edges[side].width) is None:
                band = empirical.confidence_band(sign * data.sample, levels, self.confidence, bins)
            else:
                centre = empirical.empirical_copula(sign * data.sample, levels, data.weights)
                band = (centre - width, centre + width)
            limit = band[side.endswith("upper")]
            limits[side] = limit if sign == 1 else np.flip(limit)
        return Problem(marginals, **limits)
