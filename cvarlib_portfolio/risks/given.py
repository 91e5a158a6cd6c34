"""The first step of an assessment: the risks as the user gave them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvarlib.core.checks import finite_vector
from cvarlib.core.grid import Array
from cvarlib.core.marginal import Marginal
from cvarlib_portfolio.risks.cells import Risk
from cvarlib_portfolio.risks.fitted import Distribution, is_distribution, tabulate
from cvarlib_portfolio.tables.columns import position
from cvarlib_portfolio.tables.losses import Table, as_table

MAX_RISKS = 1000
# The cells of a fitted risk's table, and of all such tables together.
MOST_CELLS, ALL_CELLS = 32_768, 1_500_000
LARGEST_LOSS = 1e150

Sums = str | list[str] | Mapping[str, Any] | None


class Observations(NamedTuple):
    """Joint losses, shape (rows, risks). Without `weights` the rows are equally likely."""

    sample: Array
    weights: Array | None


@dataclass(frozen=True, eq=False)
class Risks:
    """Each law is a `Marginal` or a SciPy distribution. `observed` holds joint observations."""

    laws: dict[str, Any]
    observed: Observations | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.laws)

    def each(self, action: Callable[[Any], Any]) -> list[Any]:
        return _each(self.laws, action)

    @cached_property
    def tables(self) -> tuple[Risk, ...]:
        """Each risk in the form that the proofs take."""
        cells, done = min(MOST_CELLS, ALL_CELLS // len(self.laws)), dict[int, Risk]()

        def table(law: Any) -> Risk:
            if isinstance(law, Marginal):
                done[id(law)] = Risk.discrete(law.values, law.weights)
            elif id(law) not in done:
                done[id(law)] = tabulate(Distribution.of(law), cells)
            if (largest := np.abs(done[id(law)].mean).max()) > LARGEST_LOSS:
                raise ValueError(f"losses must be at most 1e150 in size; got {largest:g}")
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
        return Risks(dict(zip(named, _each(named, _as_law), strict=True)))
    columns = zip(table.names, table.values.T, strict=True)
    laws = {str(name): Marginal(losses, table.weights) for name, losses in columns}
    observed = Observations(table.values, table.weights) if table.is_joint else None
    return Risks(laws, observed, tuple(table.notes), tuple(table.warnings))


def _each(risks: Mapping[str, Any], action: Callable[[Any], Any]) -> list[Any]:
    results = []
    for name, risk in risks.items():
        try:
            results.append(action(risk))
        except ValueError as error:
            raise ValueError(f"risk {name!r}: {error}") from None
    return results


def _as_law(risk: Any) -> Any:
    """Return a sample, or a distribution on a few points, as a `Marginal`; any other as it is."""
    if isinstance(risk, Marginal):
        return risk
    if not is_distribution(risk):
        return Marginal(finite_vector(risk, "a risk that is not a frozen SciPy distribution"))
    law = Distribution.of(risk)
    law.finite_mean()
    if law.is_discrete and np.ptp(risk.support()) < 1000:
        atoms = tabulate(law, 0)
        return Marginal(atoms.mean, atoms.weights)
    return risk


def _add_up(table: Table, sums: Sums) -> Table:
    """Replace columns by their sum, which takes the place of the first of them."""
    texts = [sums] if isinstance(sums, str) else sums
    pairs = (
        texts.items()
        if isinstance(texts, Mapping)
        else [str(x).partition("=")[::2] for x in texts or ()]
    )
    columns, notes = dict(zip(table.names, table.values.T, strict=True)), list(table.notes)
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
        notes.append(f"Added up {' + '.join(members)} as {name}, row by row.")
    values = np.column_stack(list(columns.values()))
    return Table(tuple(columns), values, table.weights, True, notes, table.warnings)
