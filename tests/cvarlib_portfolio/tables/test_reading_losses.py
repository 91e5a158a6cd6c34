"""Files as people save them give the clean file's numbers, or an error that names the cure."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvarlib.portfolio import read_losses

CLEAN = "Date,Fire,Wind\n2024-01-03,1200.5,-30\n2024-01-04,0.25,4000\n2024-01-05,7,8\n"
VALUES = [[1200.5, -30], [0.25, 4000], [7, 8]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def notes(losses):
    return " ".join(losses.attrs["notes"])


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows code page": SEMICOLONS.replace("1200,5", "1.200,50 €").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "spaced thousands": SEMICOLONS.replace("1200", "1\xa0200").replace("4000", "kr. 4 000"),
    "swiss thousands": CLEAN.replace("4000", "CHF 4'000"),
    "accounts": CLEAN.replace("1200.5", '" $1,200.50 " ').replace("-30", "$ (30.00)"),
    "trailing minus": CLEAN.replace("-30", "30-"),
    "typographic minus": CLEAN.replace("-30", "\u221230"),
    "exponent and percent": CLEAN.replace("4000", "4E+03").replace("0.25", "25%"),
    "title": "Losses, by line\nRows,3\n\n" + CLEAN,
    "title with commas over semicolons": "Losses, in euros, 2024\n" + SEMICOLONS,
    "group names above": ",Property,Property\n" + CLEAN,
    "sep line": "sep=;\n" + SEMICOLONS,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "stray spaces and case": CLEAN.replace("Fire,Wind", " FIRE , wind\xa0"),
    "totals row": CLEAN + "Total,1207.75,3978\n",
}


@pytest.mark.parametrize("columns", [None, "Fire,Wind"])
@pytest.mark.parametrize("name", SAME)
def test_same_numbers_as_the_clean_file(read, name, columns):
    assert read(SAME[name], columns).to_numpy().tolist() == VALUES


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    cents=st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_formatted_amounts_come_back(cents, marks):
    texts = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    losses = read_losses(pd.DataFrame({"a": texts, "b": 1.5}), "a,b")
    assert losses["a"].tolist() == [cent / 100 for cent in cents]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1.234;5\n", r"'1.234' \(row 2, column 'a'\).*--decimal"),
        ('a,b\n"1,234",5\n', "decimals or thousands.*--decimal"),
        ("a;b\n1.5;2,5\n", "decimal point but.*--decimal"),
        ("a,b\n1,2\n\n3,\n", "row 4, column 'b' is empty.*--missing"),
        ("a,b\n1,2\nabout 3,inf\n", "'about 3'; row 3, column 'b' holds 'inf'"),
        ("a,b\n1,2\n1e999,1_0\n", "2 cell"),
        ("a,b\n1,2\n(-3),10²\n", "2 cell"),
        ("a,b\nn/a,-\n1,2\n", "row 2, column 'a' holds 'n/a'"),
        ("a,b\n1,2\n1,200.5,3\n", "row 3 has 3 cells"),
        ('a,b,c\n1,2,"x\n3,4,y\n', "line 2 has a stray or unclosed quote"),
        ("1,2\n3,4\n", "--header-row"),
        ("a,a\n1,2\n", "2 columns are named 'a'"),
        ("a,b\n", "no rows of data"),
        ("\n", "empty"),
        ("x,a,b\np,1,5\nSubtotal,2,9\nq,3,4\n", "row 3.*--totals"),
        (b"a,b\x81\n1,2\n", "--encoding"),
        (b"ab\0\0", "not text"),
        (b"PK\x03\x04 cut off", "xlsx"),
    ],
)
def test_doubt_is_an_error_that_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("a;b\n1.234;5\n", {"decimal": "comma"}, [[1234, 5]]),
        ("a;b\n1.234;5\n", {"decimal": "point"}, [[1.234, 5]]),
        ("a;b\n1.234;0.5\n", {}, [[1.234, 0.5]]),
        ("a,b\n1.234,5\n", {}, [[1.234, 5]]),
        ("a,b\n1,2\n3,\n", {"missing": "drop"}, [[1, 2]]),
        ("a,b\n1,2\n3,-\n", {"missing": "zero"}, [[1, 2], [3, 0]]),
        ("1,2\n3,4\n", {"header_row": 0}, [[1, 2], [3, 4]]),
        ("a b\n1 2\n", {"delimiter": " "}, [[1, 2]]),
        ("a,b\n1,-2\n", {"returns": True}, [[-1, 2]]),
        ("x,a,b\nTotal,1,5\nPartial,3,4\n", {"totals": "keep"}, [[1, 5], [3, 4]]),
        ("x,a,b\nTotal,1,5\nPartial,3,4\n", {"totals": "drop"}, [[3, 4]]),
        ("a,b\n1 Kč,2\n".encode("cp1250"), {"encoding": "cp1250"}, [[1, 2]]),
    ],
)
def test_an_option_settles_it(read, content, options, values):
    assert read(content, **options).to_numpy().tolist() == values


def test_what_is_left_out_is_noted(read):
    losses = read("a,b\n$1,€2\n3,?\n", missing="drop", units="ignore")
    assert "Dropped 1 row(s)" in notes(losses) and "row 3, column 'b'" in notes(losses)
    assert "$ ('a') and € ('b') are added with no conversion" in notes(losses)


def test_dates_indices_and_totals_are_not_risks(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.exponential(size=(30, 2)).round(2), columns=["Fire", "Cost per year"])
    table = table.assign(All=table.sum(axis=1), ClaimID=rng.integers(1e6, size=30), Place="Oslo")
    table = table.assign(When=20240100 + rng.integers(1, 29, 30), Line=range(1, 31))
    losses = read(table.to_csv())
    assert list(losses) == ["Fire", "Cost per year"]
    assert "'All' (the sum of 'Fire', 'Cost per year')" in notes(losses)
    assert list(read(table.to_csv(), "all, fire")) == ["All", "Fire"]


def test_an_unlabelled_totals_row_is_found(read):
    losses = read("a,b\n" + "1.5,2\n" * 6 + "9,12\n")
    assert len(losses) == 6 and "totals in row 8" in notes(losses)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "first"])
    page = book.create_sheet("Claims")
    day = datetime.date(2024, 1, 3)
    rows = [[day, 1200.5, -30], [day, "0,25", 4000], [], [day, 7, 8, "checked"]]
    for row in [["Losses"], ["Date", "Fire", "Wind"], *rows]:
        page.append(row)
    book.save(path := tmp_path / "losses.xlsx")
    assert read_losses(path).to_numpy().tolist() == VALUES
    page["C4"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(ValueError, match="row 4, column 'Wind' holds '#DIV/0!'"):
        read_losses(path, sheet="claims")
    with pytest.raises(ValueError, match="no --sheet 'x', only 'Sheet', 'Claims'"):
        read_losses(path, sheet="x")


def test_dataframe_with_a_gap():
    frame = pd.DataFrame({"a": [1.5, 2], "b": pd.array([3, None])}, index=["may", "june"])
    with pytest.raises(ValueError, match="row june, column 'b'"):
        read_losses(frame)
