"""The first step of an assessment: the risks as the user gave them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.core.marginal import Marginal
from cvarlib_portfolio import remarks
from cvarlib_portfolio.risks.cells import Risk
from cvarlib_portfolio.risks.lattice import Frequency
from cvarlib_portfolio.risks.laws import (
    MOST_CELLS,
    as_law,
    compound_of,
    has_unplaced_atoms,
    table_of,
)
from cvarlib_portfolio.tables.columns import position
from cvarlib_portfolio.tables.losses import Table, as_table

MAX_RISKS = 1000
# The cells of all the tables together: about 50 MB, in memory and in a saved result.
ALL_CELLS = 1_500_000

Sums = str | list[str] | Mapping[str, Any] | None


class Observations(NamedTuple):
    """Joint losses, shape (rows, risks). Without `weights` the rows are equally likely."""

    sample: Array
    weights: Array | None


@dataclass(frozen=True, eq=False)
class Risks:
    """Each law is one that `as_law` returns. `observed` holds joint observations."""

    laws: dict[str, Any]
    observed: Observations | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.laws)

    @property
    def notes_on_copulas(self) -> list[str]:
        """What a reader must know if any floor or ceiling is assumed."""
        if not (names := [name for name, law in self.laws.items() if has_unplaced_atoms(law)]):
            return []
        listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
        return [
            f"The compound loss of {listed} can have atoms. Floors and ceilings are taken to bound "
            "the copula at every level, inside an atom too (see docs/risks.md)."
        ]

    def each(self, action: Callable[[Any], Any]) -> list[Any]:
        return _each(self.laws, action)

    @cached_property
    def tables(self) -> tuple[Risk, ...]:
        """Each risk in the form that the proofs take."""
        cells, done = min(MOST_CELLS, ALL_CELLS // len(self.laws)), dict[int, Risk]()

        def table(law: Any) -> Risk:
            if id(law) not in done:
                done[id(law)] = table_of(law, cells)
            return done[id(law)]

        return tuple(self.each(table))


def gather(given: Any, sums: Sums = None) -> Risks:
    """Take a table of losses, or a mapping from names to distributions and samples."""
    table = as_table(given)
    if table is None and not isinstance(given, Mapping):
        raise ValueError(
            "risks must be a DataFrame (read_losses makes one from a file) or a dict of "
            f"distributions; got a {type(given).__name__}"
        )
    if table is not None:
        remarks.note(*table.notes)
        remarks.warn(*table.warnings)
    if sums is not None:
        if table is None or not table.is_joint:
            raise ValueError("sum adds up columns of joint observations, and these risks have none")
        table = _add_up(table, sums)
    if not 1 <= (count := len(given if table is None else table.names)) <= MAX_RISKS:
        raise ValueError(f"a portfolio has from 1 to {MAX_RISKS:,} risks; got {count:,}")
    if table is None:
        named = {str(name): risk for name, risk in given.items()}
        if len(named) < count:
            raise ValueError(f"two risks have the same name among {list(given)[:30]}")
        return Risks(dict(zip(named, _each(named, as_law), strict=True)))
    columns = dict(zip(map(str, table.names), table.values.T, strict=True))
    if table.rates is not None:
        if table.is_joint and (np.count_nonzero(table.values, axis=1) > 1).any():
            remarks.note(
                "Some events hit several lines. The bounds use only each line's own distribution; "
                "to keep that dependence, add the lines up with --sum."
            )
        return Risks(dict(zip(columns, _each(columns, partial(_line, table.rates)), strict=True)))
    laws = {name: Marginal(losses, table.weights) for name, losses in columns.items()}
    observed = Observations(table.values, table.weights) if table.is_joint else None
    return Risks(laws, observed)


def _each(risks: Mapping[str, Any], action: Callable[[Any], Any]) -> list[Any]:
    results = []
    for name, risk in risks.items():
        try:
            results.append(action(risk))
        except ValueError as error:
            raise ValueError(f"risk {name!r}: {error}") from None
    return results


def _line(rates: Array, losses: Array) -> Any:
    """Return one column of an event loss table: the compound Poisson law of the events in it."""
    if not (is_hit := losses != 0).any():
        return Marginal([0])
    rate = float(rates[is_hit].sum())
    return compound_of(Frequency(rate), Marginal(losses[is_hit], rates[is_hit] / rate))


def _add_up(table: Table, sums: Sums) -> Table:
    """Replace columns by their sum, which takes the place of the first of them."""
    texts = [sums] if isinstance(sums, str) else sums
    pairs = (
        texts.items()
        if isinstance(texts, Mapping)
        else [str(x).partition("=")[::2] for x in texts or ()]
    )
    columns = dict(zip(table.names, table.values.T, strict=True))
    for name, said in pairs:
        name, parts = str(name).strip(), said.split("+") if isinstance(said, str) else said
        if not (name and said and isinstance(parts, list | tuple)):
            raise ValueError(
                f"a sum is written as Property=Building+Contents; got {name!r} = {said!r}"
            )
        try:
            members = [list(columns)[position(part, list(columns))] for part in parts]
        except ValueError as error:
            raise ValueError(f"sum {name!r}: {error}") from None
        if len(set(members)) < len(members) or name in columns.keys() - set(members):
            raise ValueError(f"sum {name!r} names a column twice, or has another column's name")
        total = np.sum([columns[member] for member in members], axis=0)
        kept = [key for key in columns if key not in members[1:]]
        columns = dict((name, total) if key == members[0] else (key, columns[key]) for key in kept)
        remarks.note(f"Added up {' + '.join(members)} as {name}, row by row.")
    values = np.column_stack(list(columns.values()))
    return replace(table, names=tuple(columns), values=values)
