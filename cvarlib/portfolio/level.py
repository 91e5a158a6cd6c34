"""What an assessment found at one alpha."""

from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.core.text import bracket_text, number, table
from cvarlib.proofs.result import Bound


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
            totals.append([label, number(bound.value), bracket_text(bound.bracket), bound.status])
        for label, value in self.references.items():
            totals.append([label.replace("_", " "), number(value), "", ""])
        risks = [["risk", "own CVaR", "on the grid", "change", "part of lower", "part of upper"]]
        for name, (own, binned, *parts) in zip(self.risks.index, self.risks.values, strict=True):
            change = f"{round((binned - own) / abs(own), 4) + 0:+.2%}" if own else "-"
            risks.append([name, number(own), number(binned), change, *map(number, parts)])
        return f"{table(totals)}\n\n{table(risks)}"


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
