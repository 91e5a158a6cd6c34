"""What the user says about a table, checked once."""

import csv
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from cvarlib.core.checks import check_choice

DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ",", None: None}
CONDITION = re.compile(r"(.+?)\s*(==?|!=|<=?|>=?)\s*(.*)", re.DOTALL)
CLASHES = [
    ("pmf", "return_periods"),
    ("pmf", "period"),
    ("pmf", "periods"),
    ("pmf", "loss"),
    ("return_periods", "period"),
    ("return_periods", "periods"),
    ("return_periods", "weights"),
]


@dataclass
class Options:
    """The keywords of `read_losses`. `columns`, `where` and `decimal` come out in one form."""

    columns: Any
    returns: bool
    missing: str
    totals: str | None
    units: str
    decimal: str | None
    delimiter: str | None
    encoding: str | None
    sheet: str | None
    header_row: int | None
    period: str | None
    risk: str | None
    loss: str | None
    periods: Any
    weights: str | None
    where: Any
    transpose: bool
    pmf: str | None
    return_periods: str | None

    def __post_init__(self) -> None:
        check_choice(self.missing, "missing", ("error", "drop", "zero"))
        check_choice(self.units, "units", ("check", "ignore"))
        if self.totals is not None:
            check_choice(self.totals, "totals", ("drop", "keep"))
        if self.decimal not in DECIMALS:
            check_choice(self.decimal, "decimal", ("point", "comma"))
        self.decimal = DECIMALS[self.decimal]
        if isinstance(self.columns, str):
            self.columns = next(csv.reader([" ".join(self.columns.split())], skipinitialspace=True))
        elif self.columns is not None:
            self.columns = [str(name) for name in self.columns]
        self.where = _conditions(self.where)
        self.periods = _span(self.periods)
        for name in ("period", "risk", "loss", "weights", "pmf", "return_periods", "sheet"):
            if not isinstance(value := getattr(self, name), str | int | None):
                raise ValueError(f"{name} must be one name; got a {type(value).__name__}")
            setattr(self, name, None if value is None else str(value))
        for first, second in CLASHES:
            if getattr(self, first) and getattr(self, second):
                raise ValueError(f"--{first} does not go with --{second}".replace("_", "-"))
        if self.loss and self.columns and not self.risk:
            raise ValueError("give --loss for one column of losses, or --columns for several")

    @property
    def roles(self) -> list[str]:
        """The columns that serve another purpose than to hold losses."""
        named = [self.period, self.risk, self.weights, self.pmf, self.return_periods]
        return [name for name in named if name]

    @property
    def loss_columns(self) -> list[str] | None:
        """With `risk`, `columns` chooses among the risks that it lists."""
        return [self.loss] if self.loss else None if self.risk else self.columns


def flag(name: str, *values: object) -> str:
    """Write a flag so that it can be pasted into a shell.

    >>> flag("columns", "Fire", "Equity Index")
    "--columns 'Fire,Equity Index'"
    """
    texts = [f'"{value}"' if name == "columns" and "," in str(value) else value for value in values]
    return f"--{name} {shlex.quote(','.join(map(str, texts[:30])) + ',...' * (len(texts) > 30))}"


def _conditions(where: Any) -> list[tuple[str, str, str]]:
    if isinstance(where, Mapping):
        return [
            (str(name), "=", str(value))
            for name, values in where.items()
            for value in (values if isinstance(values, list | tuple | set | range) else [values])
        ]
    conditions = []
    for text in where if isinstance(where, Iterable) and not isinstance(where, str) else [where]:
        if match := CONDITION.fullmatch(str(text)):
            conditions.append((match[1], match[2].replace("==", "="), match[3]))
        elif text is not None:
            raise ValueError(f"--where must be like SampleId=1 or Year>=1990; got {text!r}")
    return conditions


def _span(periods: Any) -> int | range | None:
    """Return a count of periods, or the periods themselves."""
    if periods is None or (isinstance(periods, range) and periods and periods.step == 1):
        return periods
    text = "-".join(map(str, periods)) if isinstance(periods, list | tuple) else str(periods)
    text = re.sub(r"(?<=\d)[,_](?=\d{3}\b)|\s", "", text)
    if match := re.fullmatch(r"(\d{1,15})(?:(?:[-:\u2013]|\.\.)(\d{1,15}))?", text):
        span = range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])
        if span:
            return span
    raise ValueError(f"--periods must be like 1000 or 1980-2024; got {periods!r}")
