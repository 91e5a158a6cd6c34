"""The ways to name a copula: as text, as a mapping, or as a function."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cvarlib.copulas import archimedean, basic, elliptical
from cvarlib.core import grid
from cvarlib.core.limits import BoundSide, CopulaFunction, noise_in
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
    "mirrored_clayton": (families.mirrored_clayton, ("theta",)),
    "mirrored_gumbel": (families.mirrored_gumbel, ("theta",)),
    "gaussian": (elliptical.gaussian, ("rho",)),
    "student": (elliptical.student, ("rho", "df")),
    "t": (elliptical.student, ("rho", "df")),
}
# A function is inspected on a grid with at least two levels for each risk.
MAX_OWN_RISKS = 20


def parse(statement: Statement, names: Sequence[str]) -> CopulaFunction | None:
    """Return the copula that a statement names (None for the data's).

    >>> parse("clayton:tau=0.5", ["a", "b"]), parse({"groups": [["A"], ["b"]]}, ["a", "b"])
    (clayton(theta=2), groups([0], [1]))
    """
    if callable(statement):
        return statement
    family, argument = "", None
    if isinstance(statement, str):
        family, _, argument = statement.partition(":")
    elif isinstance(statement, Mapping) and len(statement) == 1:
        [(family, argument)] = statement.items()
    family = str(family).strip().lower()
    if family in (*NAMED, DATA) and not argument:
        return NAMED.get(family)
    if family == "groups":
        return _groups(argument, names)
    if family in FAMILIES:
        return FAMILIES[family][0](**_arguments(family, argument))
    raise ValueError(
        f"unknown dependence {str(statement)[:80]!r}; choose from independence, comonotone, data, "
        "groups:A/B+C, clayton, gumbel, frank, mirrored_clayton, mirrored_gumbel or gaussian as "
        "in clayton:2 or clayton:tau=0.5, or student:rho=0.5,df=4"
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


def _groups(argument: object, names: Sequence[str]) -> CopulaFunction:
    if isinstance(argument, str):
        argument = [group.split("+") for group in argument.split("/") if group]
    if not isinstance(argument, list) or not argument:
        raise ValueError("groups needs its members, as in groups:A/B+C or groups: [[A], [B, C]]")
    listed = [group if isinstance(group, list) else [group] for group in argument]
    members = [[position(name, names) for name in group] for group in listed]
    label = " / ".join(" + ".join(names[at] for at in group) for group in members)
    if sorted(at for group in members for at in group) != list(range(len(names))):
        raise ValueError(f"groups must name each of {', '.join(names)} once; got {label}")
    return basic.groups(*members)


def inspected(
    copula: CopulaFunction, count: int, side: BoundSide, *, pairs: bool = False
) -> tuple[Copula, float]:
    """Return a copula of `count` risks as the proofs know it, and the noise in its values."""
    if (family := families.from_function(copula, count)) is not None:
        _check_fit(family, count, pairs)
        return family, 0.0
    known = UserCopula(copula, getattr(copula, "__name__", None) or repr(copula)[:200])
    if count > MAX_OWN_RISKS:
        raise ValueError(
            f"a copula function is for at most {MAX_OWN_RISKS} risks; there are {count}"
        )
    size = max(int(400 ** (1 / count)), 2)
    levels = [np.sin(np.pi / 2 * np.arange(1, size + 1) / size) ** 2] * count
    known.is_recording = True  # so that `is_same` has values to compare
    values, known.is_recording = known.on_grid(levels), False
    if (noise := noise_in(copula, levels, values, side)) > FAINT_NOISE:
        known.values.clear()
        known.is_noisy = known.is_recording = True
        known.on_grid(levels)
        return known, noise
    pmf, weights = grid.difference(values), np.diff(levels[0], prepend=0)
    off = max(np.abs(grid.margin(pmf, axis) - weights).max() for axis in range(count))
    known.is_copula = bool(max(off, -pmf.min()) <= FAINT_NOISE)
    return known, 0.0


def _check_fit(copula: families.Parametric, count: int, pairs: bool) -> None:
    """Refuse a copula that is for another number of risks, or that so many cannot have."""
    if isinstance(copula, families.Groups):
        copula(np.full(count, 0.5))
    is_matrix = isinstance(copula, families.Elliptical) and copula.common_correlation is None
    if is_matrix and (size := len(copula.parameters[0])) != count:
        raise ValueError(f"{copula.name}'s matrix is for {size} risks; there are {count}")
    if pairs or families.is_law(copula, count):
        return
    fault = f"{copula} is for two risks only; there are {count}"
    if isinstance(copula, families.Elliptical):
        fault = (
            f"{copula.name}'s correlations are impossible for {count} risks: the least eigenvalue "
            f"of their matrix is {copula.least_eigenvalue(count):.3g}"
        )
    raise ValueError(f"{fault}. As a bound on each pair alone it needs --pairs")
