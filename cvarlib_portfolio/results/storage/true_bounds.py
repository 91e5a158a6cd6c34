"""Write true bounds into a saved result, and read and verify them. `cvarlib.saved` calls this."""

from collections.abc import Sequence
from dataclasses import replace
from math import isclose
from typing import Any

from cvarlib.saved import Saved, grids
from cvarlib.saved.archive import VERSION, Archive, Arrays, Entry
from cvarlib.saved.labels import LABEL_PRECISION, read_label
from cvarlib_portfolio.dependence.assumption import tree_label
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.methods.common import display
from cvarlib_portfolio.methods.common.bracket import TrueBound
from cvarlib_portfolio.methods.common.setting import Setting, require
from cvarlib_portfolio.results.storage.comparison import is_same_assumption
from cvarlib_portfolio.results.storage.kinds import Reader, Writer
from cvarlib_portfolio.results.storage.second_format import renewed

FIELDS = ("setting", "law", "certificate", "is_required")


class SavedTrueBounds(Saved):
    """A saved result whose bounds hold for the risks themselves."""

    whose = "risks"

    @property
    def setting(self) -> Setting:
        first: Any = self.bounds[0]
        return first.setting

    def _subject(self) -> dict[str, str]:
        assumption = label_of(self.setting, self.names)
        return {"Proved for": "the risks themselves", "Assumption": assumption}

    def _risk_figures(self) -> list[list[float]]:
        return [
            [risk.expectation, *(sum(risk.cvar(alpha)) / 2 for alpha in self.alphas)]
            for risk in self.setting.risks
        ]


def label_of(setting: Setting, names: Sequence[str]) -> str:
    return tree_label(setting.joins) if setting.joins else setting.assumption.label(names)


def write_true_bounds(bounds: Sequence[Any], entries: list[Entry], arrays: Arrays) -> list[Entry]:
    """Add each bound's own fields to its entry. Return the objects that these refer to."""
    for bound in bounds:
        bound.record_user_copulas()
    writer = Writer(arrays)
    for bound, entry in zip(bounds, entries, strict=True):
        entry |= {field: writer(getattr(bound, field)) for field in FIELDS}
    return writer.objects


def read_true_bounds(archive: Archive, names: tuple[str, ...], label: str) -> SavedTrueBounds:
    reader, is_current = (
        Reader(archive.manifest["objects"], archive.array),
        archive.version == VERSION,
    )
    stated = [
        TrueBound(**shared, **{field: reader(entry[field]) for field in FIELDS})
        for shared, entry in zip(
            grids.read_bounds(archive), archive.manifest["bounds"], strict=True
        )
    ]
    setting, problem = stated[0].setting, stated[0].problem
    require(type(setting) is Setting, "its setting is none")
    require(
        all(_is_about(bound, setting) and bound.problem is problem for bound in stated),
        "its rows are about different problems",
    )
    require(len(names) == len(setting.risks), f"it has {len(names)} names, for other risks")
    checked = label_of(setting, names)
    fits = label == checked or (not is_current and _old_label_fits(label, names, setting))
    require(fits, f"its label says {label!r}, but its bounds are for {checked!r}")
    if is_current:
        display.check_grid(setting, problem, [bound.pmf for bound in stated])
    else:
        problem = display.renewed_grid(setting, problem)
    bounds = (_verified(replace(b, setting=setting, problem=problem), is_current) for b in stated)
    return SavedTrueBounds(names, label, tuple(bounds))


def _is_about(bound: TrueBound, setting: Setting) -> bool:
    return bound.setting.risks == setting.risks and is_same_assumption(bound.setting, setting)


def _verified(bound: TrueBound, is_current: bool) -> TrueBound:
    """Return the bound with the VaR that was found here, which may differ in its last atom."""
    require(isinstance(bound.is_required, bool), "it does not say whether its rtol was required")
    if is_current:
        bound.confirm(checked := bound.checked())
    else:
        bound, checked = renewed(bound)
    display.check_pmf(bound.setting, bound.law, bound.problem, bound.pmf)
    return replace(bound, t=checked.t)


def _old_label_fits(label: str, names: Sequence[str], setting: Setting) -> bool:
    """Format 2 kept the user's wording, and left out of its setting bounds that bind no law."""
    if label.startswith("a tree of") or setting.joins:
        return not label.startswith("a tree of") and read_label(label, names) is None
    if (clauses := read_label(label, names)) is None:
        return True  # it is free text, and is not shown
    count, edges = len(names), {edge.side: edge for edge in setting.assumption.edges}
    for side, (function, width) in clauses.items():
        copula, edge = families.from_function(function, count), edges.pop(side, None)
        if edge is None:
            is_top = not side.is_floor and copula == families.comonotone(count)
            if not (is_top or width == 1 or count == 1):
                return False
        elif copula is not None and isinstance(edge.centre, families.Parametric):
            is_as_wide = isclose(width, edge.width, rel_tol=LABEL_PRECISION)
            if not (is_as_wide and _is_printed_as(edge.centre, copula)):
                return False
    return not edges


def _is_printed_as(copula: families.Parametric, printed: families.Parametric) -> bool:
    return copula == printed or repr(copula) == repr(printed)
