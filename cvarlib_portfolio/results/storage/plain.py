"""A gridless bound's setting, proofs and law as JSON and plain arrays. No pickle is used."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from cvarlib.core.limits import BoundSide
from cvarlib.core.marginal import Marginal
from cvarlib.proofs.certificate import Knot
from cvarlib_portfolio.dependence.assumption import Assumption, CdfBound, Join
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.copulas.user import UserCopula
from cvarlib_portfolio.methods.checkerboard.check.law import Checkerboard
from cvarlib_portfolio.methods.common.setting import Setting, require
from cvarlib_portfolio.methods.common.trivial import Trivial, WithoutAssumption
from cvarlib_portfolio.methods.marginals.check import Rearrangement, TailAllocation
from cvarlib_portfolio.methods.named.check import FactorLaw, HalfSpaceLaw, NamedLaw, OnlyLaw
from cvarlib_portfolio.methods.pairs.check.disjoint import DisjointPairs
from cvarlib_portfolio.methods.rounding.check.piecewise import Piecewise, Segment
from cvarlib_portfolio.methods.rounding.check.rounded import OnNodes
from cvarlib_portfolio.methods.trees.check import Extremes
from cvarlib_portfolio.risks.cells import Risk

# These names are part of the format, and so are the names of their fields.
KINDS: dict[str, type] = {
    "setting": Setting,
    "risk": Risk,
    "assumption": Assumption,
    "edge": CdfBound,
    "join": Join,
    "data": Empirical,
    "knot": Knot,
    "plain": Trivial,
    "shares": TailAllocation,
    "unassumed": WithoutAssumption,
    "rows": Rearrangement,
    "named": NamedLaw,
    "pinned": OnlyLaw,
    "factor": FactorLaw,
    "half space": HalfSpaceLaw,
    "pairs": DisjointPairs,
    "on nodes": OnNodes,
    "piece": Segment,
    "cover": Piecewise,
    "checkerboard": Checkerboard,
    "extremes": Extremes,
}
NAMES = {kind: name for name, kind in KINDS.items()}


class Writer:
    """Each object is listed once in `objects`, after those that it refers to."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self.arrays, self.objects, self._done = arrays, list[Any](), dict[int, tuple[Any, int]]()

    def __call__(self, thing: Any) -> Any:
        if thing is None or isinstance(thing, str | int | float | np.generic):
            return thing.item() if isinstance(thing, np.generic) else thing
        if isinstance(thing, tuple):
            return [self(part) for part in thing]
        if id(thing) not in self._done:
            self.objects.append(self._entry(thing))
            self._done[id(thing)] = thing, len(self.objects) - 1
        return {"object": self._done[id(thing)][1]}

    def _entry(self, thing: Any) -> dict[str, Any]:
        if isinstance(thing, np.ndarray):
            self.arrays[f"array{len(self.objects)}"] = thing
            return {"kind": "array", "type": thing.dtype.str[1:]}
        if isinstance(thing, families.Parametric):
            return {"kind": "family", "name": thing.name, "parameters": self(thing.parameters)}
        if isinstance(thing, UserCopula):
            values = self(tuple(thing.values.items()))
            return {
                "kind": "own",
                "label": thing.label,
                "is_copula": thing.is_copula,
                "values": values,
            }
        stated = (field.name for field in fields(thing) if field.init)
        return {"kind": NAMES[type(thing)], **{name: self(getattr(thing, name)) for name in stated}}


class Reader:
    def __init__(
        self, entries: list[dict[str, Any]], array: Callable[[str, str], np.ndarray]
    ) -> None:
        self._objects: list[Any] = []
        for at, entry in enumerate(entries):
            parts = {name: self(part) for name, part in entry.items()}
            if (kind := parts.pop("kind")) == "array":
                require(parts["type"] in ("f8", "i8", "i4"), "an array has an unknown type")
                self._objects.append(array(f"array{at}", parts["type"]))
            else:
                self._objects.append(_build(kind, parts))

    def __call__(self, plain: Any) -> Any:
        if isinstance(plain, list):
            return tuple(map(self, plain))
        return self._objects[plain["object"]] if isinstance(plain, dict) else plain


def _build(kind: str, parts: dict[str, Any]) -> Any:
    if kind == "family":
        return families.parametric(**parts)
    if kind == "own":
        return UserCopula(
            None, str(parts["label"]), bool(parts["is_copula"]), dict(parts["values"])
        )
    if kind == "named" and "index" in parts:
        parts["copula"] = parts.pop("index")
    if kind == "edge":
        parts["side"] = BoundSide(parts["side"])
    built = KINDS[kind](**parts)
    if isinstance(built, Setting):
        _check_setting(built)
    return built


def _check_setting(setting: Setting) -> None:
    """The proofs take a setting on trust, so one from a file must be shown to make sense."""
    count = len(setting.risks)
    require(1 <= count == setting.assumption.count <= 1000, f"it lists {count} risks")
    for risk in setting.risks:
        cells = np.stack([risk.low, risk.mean, risk.high], axis=1).ravel()
        is_orderly = np.isfinite(cells[1:-1]).all() and (cells[1:] >= cells[:-1]).all()
        is_law = risk.weights.min() > 0 and abs(risk.weights.sum() - 1) < 1e-13
        fits = risk.weights.shape == risk.mean.shape == (len(risk),) and 0 <= risk.error < np.inf
        require(is_orderly and is_law and fits, "a risk's table is not that of a distribution")
    for edge in setting.assumption.edges:
        is_sure = edge.confidence is None or 0 < edge.confidence < 1
        require(is_sure and edge.width >= 0, "a bound of its assumption makes no sense")
        if isinstance(data := edge.centre, Empirical):
            for risk, losses in zip(setting.risks, data.sample.T, strict=True):
                seen = Marginal(losses, data.weights)
                is_same = np.array_equal(seen.values, risk.mean) and risk.is_discrete
                require(
                    is_same and np.allclose(seen.weights, risk.weights, 1e-12, 0),
                    "the data are not the risks'",
                )
    if setting.joins:
        parts = [(join.left, join.right) for join in setting.joins]
        is_tree = sorted(node for pair in parts for node in pair) == list(range(2 * count - 2))
        is_ordered = all(max(pair) < at for at, pair in enumerate(parts, count))
        require(is_tree and is_ordered and not setting.assumption.edges, "its joins are no tree")
