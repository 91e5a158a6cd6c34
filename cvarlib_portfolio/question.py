"""What a user asks: the risks and the assumption, read and checked, before any bound is sought."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cvarlib_portfolio import remarks
from cvarlib_portfolio.dependence.assumption import Assumption, Join, tree_label
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.stated import read_assumption
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.trees.build import build_tree
from cvarlib_portfolio.options import GRID, STATEMENTS, Options
from cvarlib_portfolio.risks.given import Risks, gather


@dataclass(frozen=True, eq=False)
class Question:
    """`tree_yaml` is the text of a tree that the data chose."""

    risks: Risks
    options: Options
    assumption: Assumption
    joins: tuple[Join, ...] = ()
    tree_yaml: str | None = None

    @cached_property
    def setting(self) -> Setting:
        return Setting(self.risks.tables, self.assumption, self.joins)

    @property
    def label(self) -> str:
        if self.joins:
            return tree_label(self.joins)
        return self.assumption.label(self.risks.names, on_grid=self.options.asks_for_grid)


def read_question(given: Any, options: Options) -> Question:
    risks, statements = gather(given, options.sum), options.values_of(*STATEMENTS)
    if (alpha := min(options.alphas)) < 0.5:
        remarks.note(
            f"alpha = {alpha} averages the worst {100 * (1 - alpha):g}% of totals. "
            f"For the worst {100 * alpha:g}%, give alpha = {1 - alpha:g}."
        )
    if options.tree is None and options.family is None:
        assumption = read_assumption(
            risks.names,
            statements,
            observed=Empirical(*risks.observed) if risks.observed else None,
            **options.values_of("width", "confidence", "pairs"),
        )
        return Question(risks, options, assumption)
    others = statements | options.values_of("width", *GRID) | {"pairs": options.pairs or None}
    tree = build_tree(risks, options.tree, options.family, options.confidence, others)
    return Question(risks, options, Assumption(len(risks.names)), tree.joins, tree.yaml)
