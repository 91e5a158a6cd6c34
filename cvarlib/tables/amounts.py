"""Read amounts as people write them: 1,234.50 and 1.234,50 and (12) and 5 kr. and 1.5%."""

import re
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvarlib.core.grid import Array

UNIT = (
    r"[A-Z]{0,2}[$¢-¥\u20a0-\u20c0\uffe5]|%|kr\.?|Kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|円|元|"
    "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|DKK|SEK|NOK|ISK|PLN|CZK|HUF|RON|INR|BRL|MXN|ZAR|HKD|SGD"
)
AMOUNT = re.compile(
    rf"(?P<before>(?:[-+( ]|{UNIT})*)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?(?:[eE][-+]?[0-9]+)?)"
    rf"(?P<after>(?:[-) ]|{UNIT})*)"
)
SIGNS = {"|": 1, "+|": 1, "-|": -1, "|-": -1, "(|)": -1}
# Digits are grouped in threes, or as in India: 12,34,567.
DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d?\d?([{other}' ])(\d{{3}}\2)*\d{{3}}"
        rf"|[1-9]\d?([{other}]\d\d)+[{other}]\d{{3}})"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
LOOKALIKES = str.maketrans(
    "\t\n\xa0\u2009\u202f\u2212\u2013\u2019\uff0e\uff0c\uff0d"
    + "".join(map(chr, range(0xFF10, 0xFF1A))),
    "     --'.,-0123456789",
)
ALIKE_DIGITS = str.maketrans("12345678", "99999999")
PLACEHOLDER = re.compile(r"|[-.?\u2014]+|n\.?/?a\.?|nan|null|nil|none|#.*", re.IGNORECASE)
LONGEST = 80


class Form(NamedTuple):
    """How a cell is written: where its digits are, and which decimal marks make sense of them."""

    start: int = 0
    stop: int = 0
    factor: float = 0.0
    point: bool = False
    comma: bool = False
    has_mark: bool = False
    is_word: bool = False
    unit: str = ""


def form_of(text: str) -> Form:
    if len(text) <= LONGEST and (match := AMOUNT.fullmatch(text)):
        before, digits, after = match.groups()
        sign = SIGNS.get(re.sub(f"{UNIT}| ", "", f"{before}|{after}"))
        unit = "".join(re.findall(UNIT, f"{before} {after}"))
        point, comma = (bool(DIGITS[mark].fullmatch(digits)) for mark in ".,")
        if sign and (point or comma):
            factor = sign / 100 if "%" in unit else sign
            has_mark = "." in digits or "," in digits
            return Form(*match.span("digits"), factor, point, comma, has_mark, False, unit)
    return Form(is_word=not PLACEHOLDER.fullmatch(text.strip()))


def is_amount(cell: str | float) -> bool:
    return not isinstance(cell, str) or form_of(cell.translate(LOOKALIKES)).factor != 0


class Column:
    """A column of cells, each text or already a number.

    A million cells are written in only a few forms, so each form is examined once.
    """

    def __init__(self, name: str, cells: np.ndarray) -> None:
        self.name, self.cells = name, cells
        self._values: dict[str, Array] = {}
        self._is_text = np.fromiter(map(isinstance, cells.tolist(), repeat(str)), bool)
        self.text = "\0".join(cells[self._is_text].tolist()).translate(LOOKALIKES)
        patterns = self.text.translate(ALIKE_DIGITS).split("\0")[: self._is_text.sum()]
        self._form_of_cell, distinct = pd.factorize(np.array(patterns, dtype=object))
        self._forms = pd.DataFrame(map(form_of, distinct), columns=Form._fields)
        self.units = set(self._forms.unit) - {""}

    def _each(self, field: str, kind: type = bool) -> np.ndarray:
        return self._forms[field].to_numpy(kind)[self._form_of_cell]

    @property
    def is_numeric(self) -> bool:
        """Whether numbers outnumber words. Blanks and the likes of n/a count as neither."""
        numbers = self._each("factor").sum() + pd.notna(self.cells[~self._is_text]).sum()
        return bool(numbers > 0 and numbers >= self._each("is_word").sum())

    def example(self, *, point: bool, comma: bool) -> int | None:
        """Find a cell with a mark in it that just these decimal marks make sense of."""
        fits = (self._each("point") == point) & (self._each("comma") == comma)
        found = np.flatnonzero(self._is_text)[fits & self._each("has_mark")]
        return int(found[0]) if len(found) else None

    def values(self, decimal: str) -> Array:
        """Return the amounts, with NaN for each cell that is not a finite one."""
        if decimal not in self._values:
            values = np.full(len(self.cells), np.nan)
            values[~self._is_text] = self.cells[~self._is_text]
            values[self._is_text] = self._parse(decimal)
            self._values[decimal] = np.where(np.isfinite(values), values, np.nan)
        return self._values[decimal]

    def _parse(self, decimal: str) -> Array:
        readable, digits = self._each("point" if decimal == "." else "comma"), self.text
        # Bare numbers need no cutting out from among signs and units.
        if not (readable.all() and re.fullmatch(r"[-0-9.,\0]*", digits)) or "-\0" in f"{digits}\0":
            spans = (self._each(end, int).tolist() for end in ("start", "stop"))
            cut = (text[i:j] for text, i, j in zip(digits.split("\0"), *spans, strict=False))
            digits = "\0".join(compress(cut, readable))
        plain = str.maketrans(f"{decimal}\0", ". ", "' .,".replace(decimal, ""))
        values = np.full(len(readable), np.nan)
        values[readable] = np.abs(np.fromstring(digits.translate(plain), sep=" "))
        return values * self._each("factor", float)


def find_decimal(columns: list[Column], rows: pd.Index, delimiter: str | None) -> str:
    """Return the decimal mark that the cells prove, or say why they do not."""

    def example(*, point: bool, comma: bool) -> str | None:
        for column in columns:
            if (at := column.example(point=point, comma=comma)) is not None:
                return f"{column.cells[at]!r} (row {rows[at]}, column {column.name!r})"
        return None

    advice = "settle it with --decimal point or --decimal comma"
    with_point, with_comma = example(point=True, comma=False), example(point=False, comma=True)
    if with_point and with_comma:
        raise ValueError(f"{with_point} has a decimal point but {with_comma} a comma; {advice}")
    if with_point or with_comma:
        return "." if with_point else ","
    # Between commas, 1.234 is the common way to write a decimal.
    is_plain = delimiter == "," and not any("," in column.text for column in columns)
    if not is_plain and (doubtful := example(point=True, comma=True)):
        raise ValueError(f"the mark in {doubtful} may set off decimals or thousands; {advice}")
    return "."
