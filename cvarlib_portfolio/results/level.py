"""What an assessment found at one alpha."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from math import isfinite
from typing import Any, NamedTuple

import pandas as pd

from cvarlib.core.measures import cvar
from cvarlib.core.problem import Problem
from cvarlib.core.text import bracket_text, number, percent, table
from cvarlib.proofs.result import Bound
from cvarlib_portfolio.methods.common.bracket import TrueBound
from cvarlib_portfolio.risks.given import Observations


@dataclass(frozen=True, eq=False)
class Level:
    """The findings at one alpha.

    `references` holds the CVaR under independence, under comonotonicity and, for joint
    observations, as observed. The first is proved to lie in `independence_bracket`, unless it is
    a grid's. `risks` has a row a risk: its own CVaR, the same on the grid if one was asked for,
    and its contribution to each bound. For a tree, `joins` has a row for each subtotal.
    """

    alpha: float
    lower: Bound
    upper: Bound
    marginals_only: tuple[Bound, Bound]
    references: dict[str, float]
    risks: pd.DataFrame
    independence_bracket: tuple[float, float] | None = None
    joins: pd.DataFrame | None = None

    @property
    def is_true(self) -> bool:
        """Whether the figures are those of the risks as given, and not of a grid."""
        return isinstance(self.lower, TrueBound)

    @property
    def range(self) -> tuple[float, float]:
        """What the CVaR is proved to lie in: the outer ends of the two brackets."""
        return self.lower.bracket[0], self.upper.bracket[1]

    def to_dict(self) -> dict[str, Any]:
        widest = {bound.side: _bound_dict(bound) for bound in self.marginals_only}
        entries = {
            "alpha": self.alpha,
            "range": list(self.range),
            "lower": _bound_dict(self.lower),
            "upper": _bound_dict(self.upper),
            "marginals_only": widest,
            **self.references,
            "risks": _rows(self.risks),
        }
        if self.independence_bracket:
            entries["independence_bracket"] = list(self.independence_bracket)
        return entries if self.joins is None else entries | {"joins": _rows(self.joins)}

    def __repr__(self) -> str:
        tables = [self._totals(), self._risks(), *([] if self.joins is None else [self._joins()])]
        return "\n\n".join([self._lead(), *map(table, tables)])

    def _lead(self) -> str:
        low, high = number(self.range[0], ROUND_FLOOR), number(self.range[1], ROUND_CEILING)
        whose = "The" if self.is_true else "The grid's"
        lines = [f"{whose} CVaR at alpha = {self.alpha} is proved to lie from {low} to {high}."]
        for bound, end, extreme in (
            (self.lower, "lower", "least"),
            (self.upper, "upper", "greatest"),
        ):
            if isfinite(bound.gap):
                lines.append(
                    f"The {extreme} possible CVaR is within {percent(bound.gap)} of the {end} end."
                )
        return "\n".join(lines)

    def _totals(self) -> list[list[str]]:
        bounds = {"lower bound": self.lower, "upper bound": self.upper}
        if self.marginals_only[0] is not self.lower:
            bounds |= {f"marginals only, {bound.side}": bound for bound in self.marginals_only}
        rows = [["", "value", "proved bracket", "width", ""]]
        for label, bound in bounds.items():
            figures = number(bound.value), bracket_text(bound.bracket), percent(bound.gap)
            rows.append([label, *figures, bound.status])
        for label, value in self.references.items():
            bracket = self.independence_bracket if label == "independence" else None
            if not (self.is_true and label == "observed_on_grid"):
                shown = bracket_text(bracket) if bracket else ""
                rows.append([label.replace("_", " "), number(value), shown, "", ""])
        return rows

    def _risks(self) -> list[list[str]]:
        rows = [["risk", "own CVaR", "on the grid", "change", "part of lower", "part of upper"]]
        for name, (own, binned, *parts) in zip(self.risks.index, self.risks.values, strict=True):
            change = f"{round((binned - own) / abs(own), 4) + 0:+.2%}" if own else "-"
            shown = (number(part, digits=4 if self.is_true else 7) for part in parts)
            rows.append([name, number(own), number(binned), change, *shown])
        return [row[:2] + row[4:] for row in rows] if self.is_true else rows

    def _joins(self) -> list[list[str]]:
        rows = [["subtotal", "lines", "proved range", "join saves, about", "share of range"]]
        for name, join in self.joins.iterrows():  # type: ignore[union-attr]
            saved = " to ".join(
                number(join[end], digits=4) for end in ("saves_least", "saves_most")
            )
            share = f"{join.share_of_range:.1%}" if isfinite(join.share_of_range) else "-"
            rows.append(
                [
                    str(name),
                    f"{join.lines:.0f}",
                    bracket_text((join.low, join.high), 5),
                    saved,
                    share,
                ]
            )
        return rows


class Findings(NamedTuple):
    problem: Problem | None
    levels: tuple[Level, ...]
    warnings: tuple[str, ...]
    interrupted: bool = False


def observed_cvar(observed: Observations, alpha: float) -> float:
    return cvar(observed.sample.sum(axis=1), alpha, observed.weights)


def _rows(frame: pd.DataFrame) -> dict[Any, dict[str, float | None]]:
    return {name: dict(map(_entry, row.items())) for name, row in frame.iterrows()}


def _bound_dict(bound: Bound) -> dict[str, Any]:
    figures = dict(map(_entry, [("value", bound.value), ("var", bound.t), ("gap", bound.gap)]))
    return {**figures, "bracket": list(bound.bracket), "certified": bound.certified}


def _entry(item: tuple[Any, float]) -> tuple[str, float | None]:
    """JSON has no NaN."""
    return item[0], float(item[1]) if isfinite(item[1]) else None
