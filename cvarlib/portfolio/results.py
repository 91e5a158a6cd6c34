"""What an assessment found."""

from dataclasses import dataclass
from html import escape
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.core.problem import Problem
from cvarlib.core.result import Bound
from cvarlib.portfolio import storage
from cvarlib.portfolio.text import bracket_text, number, printable, status, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Level:
    """The findings at one alpha.

    `references` holds the CVaR under independence, under comonotonicity and, for joint
    observations, as observed. `risks` has a row a risk: its own CVaR before and after
    discretisation, and its contribution to each bound.
    """

    alpha: float
    lower: Bound
    upper: Bound
    marginals_only: tuple[Bound, Bound]
    references: dict[str, float]
    risks: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        widest = {bound.side: _bound_dict(bound) for bound in self.marginals_only}
        return {
            "alpha": self.alpha,
            "lower": _bound_dict(self.lower),
            "upper": _bound_dict(self.upper),
            "marginals_only": widest,
            **self.references,
            "risks": {name: dict(map(_entry, row.items())) for name, row in self.risks.iterrows()},
        }

    def __repr__(self) -> str:
        bounds = {"lower bound": self.lower, "upper bound": self.upper}
        bounds |= {f"marginals only, {bound.side}": bound for bound in self.marginals_only}
        totals = [[f"CVaR at alpha = {self.alpha}", "value", "proved bracket", ""]]
        for label, bound in bounds.items():
            totals.append([label, number(bound.value), bracket_text(bound), status(bound)])
        for label, value in self.references.items():
            totals.append([label.replace("_", " "), number(value), "", ""])
        risks = [["risk", "own CVaR", "on the grid", "change", "part of lower", "part of upper"]]
        for name, (own, binned, *parts) in zip(self.risks.index, self.risks.values, strict=True):
            change = f"{round((binned - own) / abs(own), 4) + 0:+.2%}" if own else "-"
            risks.append([name, number(own), number(binned), change, *map(number, parts)])
        return f"{table(totals)}\n\n{table(risks)}"


@dataclass(frozen=True, eq=False)
class Assessment:
    """A portfolio's CVaR range, with one `Level` for each alpha. Print it for the report.

    `notes` say how the input was read, and `warnings` what to doubt in the result.
    """

    names: tuple[str, ...]
    problem: Problem
    assumption: str
    observations: int | None
    levels: tuple[Level, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def certified(self) -> bool:
        """Whether the brackets of all lower and upper bounds closed."""
        return all(level.lower.certified and level.upper.certified for level in self.levels)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints. A single level's entries are also at the top."""
        levels = [level.to_dict() for level in self.levels]
        return {
            **(levels[0] if len(levels) == 1 else {}),
            "columns": list(self.names),
            "atoms": list(self.problem.shape),
            "observations": self.observations,
            "assumption": self.assumption,
            "levels": levels,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def save(self, path: str | Path) -> None:
        """Write the problem, the laws and the certificates, for `load` and `cvarlib verify`."""
        bounds = [bound for level in self.levels for bound in (level.lower, level.upper)]
        storage.save(path, storage.Saved(self.names, self.assumption, tuple(bounds)))

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the ranges, and write them to a PNG, SVG or PDF file if one is named."""
        from cvarlib.portfolio.plot import draw

        return draw(self, path)

    def report(self) -> str:
        """Return the tables, without the notes and warnings."""
        observed = f" ({self.observations:,} observations)" if self.observations else ""
        head = [
            f"Total of:   {' + '.join(self.names)}{observed}",
            f"Grid:       {' x '.join(map(str, self.problem.shape))} atoms",
            f"Assumption: {self.assumption}",
        ]
        return "\n\n".join(["\n".join(map(printable, head)), *map(repr, self.levels)])

    def __repr__(self) -> str:
        remarks = [f"note: {note}" for note in self.notes]
        remarks += [f"warning: {warning}" for warning in self.warnings]
        return "\n".join([self.report(), "", *map(printable, remarks)]).rstrip()

    def _repr_html_(self) -> str:
        return f'<pre style="white-space:pre-wrap">{escape(repr(self))}</pre>'


def contributions(bound: Bound) -> Array:
    """Return each risk's mean over the worst 1 - alpha of totals. They add up to the CVaR.

    Outcomes whose total is the VaR share what is left of the tail in proportion to their mass.
    """
    problem = bound.problem
    if bound.pmf is None:
        return np.full(len(problem.shape), np.nan)
    totals = problem.totals
    rounding = 16 * grid.EPSILON * sum(np.abs(risk.values).max() for risk in problem.marginals)
    above = bound.pmf * (totals > bound.t + rounding)
    at_var = bound.pmf * (np.abs(totals - bound.t) <= rounding)
    tail = above + at_var * (1 - bound.alpha - above.sum()) / at_var.sum()
    means = [grid.margin(tail, axis) @ risk.values for axis, risk in enumerate(problem.marginals)]
    return np.array(means) / (1 - bound.alpha)


def _bound_dict(bound: Bound) -> dict[str, Any]:
    figures = dict(map(_entry, [("value", bound.value), ("var", bound.t), ("gap", bound.gap)]))
    return {**figures, "bracket": list(bound.bracket), "certified": bound.certified}


def _entry(item: tuple[Any, float]) -> tuple[str, float | None]:
    """JSON has no NaN."""
    return item[0], float(item[1]) if isfinite(item[1]) else None
