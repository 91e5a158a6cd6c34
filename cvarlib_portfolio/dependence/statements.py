"""The ways to name a copula: as text, as a mapping, or as a function."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cvarlib.copulas import archimedean, basic, elliptical
from cvarlib.core import grid
from cvarlib.core.limits import CopulaFunction, noise_in
from cvarlib.core.tightening import FAINT_NOISE
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.dependence.copulas.user import UserCopula
from cvarlib_portfolio.tables.columns import position

Statement = CopulaFunction | str | Mapping[str, Any] | None

DATA = "data"
NAMED = {"independence": basic.independence, "comonotone": basic.comonotone}
# Each family with its parameters. Kendall's tau may stand for the first.
FAMILIES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "clayton": (archimedean.clayton, ("theta",)),
    "gumbel": (archimedean.gumbel, ("theta",)),
    "frank": (archimedean.frank, ("theta",)),
    "gaussian": (elliptical.gaussian, ("rho",)),
    "student": (elliptical.student, ("rho", "df")),
    "t": (elliptical.student, ("rho", "df")),
}
MAX_OWN_RISKS = 12


def parse(statement: Statement, names: Sequence[str]) -> tuple[CopulaFunction | None, str]:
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
    if family in FAMILIES:
        copula = FAMILIES[family][0](**_arguments(family, argument))
        return copula, repr(copula)
    raise ValueError(
        f"unknown dependence {str(statement)[:80]!r}; choose from independence, comonotone, data, "
        "groups:A/B+C, clayton, gumbel, frank or gaussian as in clayton:2 or clayton:tau=0.5, "
        "or student:rho=0.5,df=4"
    )


def _arguments(family: str, argument: object) -> dict[str, Any]:
    first, *others = known = FAMILIES[family][1]
    if isinstance(argument, str):
        pairs = [part.rpartition("=")[::2] for part in argument.split(",")]
        is_number = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*").fullmatch
        fits = len(pairs) <= len(known) and all(is_number(number) for _, number in pairs)
        named = zip(pairs if fits else (), known, strict=False)
        argument = {key.strip().lower() or name: float(number) for (key, number), name in named}
    arguments = dict(argument) if isinstance(argument, Mapping) else {first: argument}
    unknown = arguments.keys() - {*known, "tau"}
    if unknown or not arguments or not arguments.keys() >= set(others):
        raise ValueError(
            f"{family} takes a number as {first} or tau{', and df' * bool(others)} "
            f"({family}:tau=0.3{',df=4' * bool(others)})"
            + "".join(f", not {key!r}" for key in unknown)
        )
    return arguments


def _groups(argument: object, names: Sequence[str]) -> tuple[CopulaFunction, str]:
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


def inspected(copula: CopulaFunction, count: int, side: str) -> tuple[Copula, float]:
    """Return a copula of `count` risks as the proofs know it, and the noise in its values."""
    if (family := families.from_function(copula, count)) is not None:
        family(np.full(count, 0.5))  # it may be for another number of risks
        return family, 0.0
    known = UserCopula(copula, getattr(copula, "__name__", None) or repr(copula)[:200])
    if count > MAX_OWN_RISKS:
        raise ValueError(
            f"a copula function is for at most {MAX_OWN_RISKS} risks; there are {count}"
        )
    size = max(int(400 ** (1 / count)), 2)
    levels = [np.sin(np.pi / 2 * np.arange(1, size + 1) / size) ** 2] * count
    values = known.on_grid(levels)
    if (noise := noise_in(copula, levels, values, side)) > FAINT_NOISE:
        known.is_noisy = known.is_recording = True
        return known, noise
    pmf, weights = grid.difference(values), np.diff(levels[0], prepend=0)
    off = max(np.abs(grid.margin(pmf, axis) - weights).max() for axis in range(count))
    known.is_copula = bool(max(off, -pmf.min()) <= FAINT_NOISE)
    return known, 0.0
