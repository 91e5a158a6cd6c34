"""A column or a row is left out on evidence. In doubt the reader stops, and its advice works."""

import shlex

import numpy as np
import pandas as pd
import pytest

from cvarlib_portfolio.cli import build_parser
from cvarlib_portfolio.tables.losses import as_table, read_losses

RANDOM = np.random.default_rng(1)
BASE = pd.DataFrame(RANDOM.lognormal(4, 1, (12, 3)).round(1), columns=["Fire", "Wind", "Motor"])
AMOUNTS = RANDOM.lognormal(3, 1, 12).round(2)
WHOLE = [12, 40, 3, 25, 0, 7, 90, 14, 3, 61, 8, 33]
YEARS = list(range(2012, 2024))


def beside(name, values, at=0):
    table = BASE.copy()
    table.insert(at, name, values)
    return table.to_csv(index=False)


def csv(*blocks):
    return pd.concat(blocks).rename_axis("Label").to_csv()


def row(label, values):
    return values.round(1).to_frame(label).T


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *[(name, AMOUNTS) for name in ["Equity Index", "Total Return Swap", "NO", "Run-off"]],
        *[(name, AMOUNTS) for name in ["Sum assured risk", "Interest rate", "Policy", "x"]],
        *[(name, WHOLE) for name in ["Bond 10 Year", "Key man", "Year 2", "Cost per year", "X"]],
        ("Year 1", np.sort(AMOUNTS)),
        ("Equity Index", 30_000 + AMOUNTS),
        ("Copy", BASE.Fire),
        ("Nothing", 0),
        ("Hail", ["$-"] * 11 + ["$5.00"]),
    ],
)
@pytest.mark.parametrize("at", [0, 3])
def test_a_name_alone_drops_no_risk(read, name, values, at):
    assert set(read(beside(name, values, at))) == {name, *BASE}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("AccMth", range(202301, 202313)),
        ("Booked", range(202301, 202313)),
        ("Month", [3, 1, 12] * 4),
        ("M", [1, 2, 3, 4] * 3),
        ("When", range(45000, 45360, 30)),
        ("time", 1991.5 + np.arange(12) / 260),
        ("Jahr", YEARS[::-1]),
        ("Claim No", RANDOM.integers(1e6, size=12)),
        ("policy_id", [f"A{n}" for n in WHOLE[:6]] + WHOLE[6:]),
        ("#", range(12)),
        ("Monat", [f"{month:02}.2020" for month in range(1, 13)]),
        ("Notes", ["late"] * 11 + [2019]),
        ("Comment", [""] * 11 + ["see note 3"]),
        ("Portfolio", BASE.sum(axis=1)),
        ("Property", BASE.Fire + BASE.Wind),
        ("Short tail total", BASE.Fire + BASE.Motor),
        ("Total", BASE.sum(axis=1).round()),
    ],
)
@pytest.mark.parametrize("at", [0, 3])
def test_values_show_what_is_no_risk(read, name, values, at):
    losses = read(beside(name, values, at))
    assert losses.to_numpy().tolist() == BASE.to_numpy().tolist()
    assert repr(name) in " ".join(losses.attrs["notes"])


DOUBTS = {
    "weights": (beside("w", AMOUNTS / AMOUNTS.sum()), "--weights w"),
    "counts as weights": (beside("Weight", WHOLE), "--weights Weight"),
    "percentages": (beside("Prob", [5] * 11 + [45]), "--weights Prob"),
    "code": (beside("Contract", 700_000 + np.arange(12) ** 3), "'Contract' may be"),
    "whole index": (beside("Equity Index", WHOLE), "'Equity Index' may label"),
    "short count": ("A,B\n1,5.5\n2,0.5\n3,7\n", "'A' may be"),
    "false total": (beside("Total", BASE.sum(axis=1) + AMOUNTS, 3), "may be a total"),
    "no name": (beside("", AMOUNTS, 3), "no name"),
    "events": (
        "Year,Peril,Cost,Injured\n2001,Wind,30,4\n2001,Wind,50,0\n2003,Flood,60,2\n",
        "--period Year --risk Peril --loss Cost",
    ),
    "dated events": (
        "Date,Line of business,Paid\n2001-01-03,A,30\n2001-05-01,A,50\n2003-01-01,B,60\n",
        "--period Date --risk 'Line of business' --loss Paid",
    ),
    "year-event table": ("Year,EventID,A,B\n1,77,3.5,4\n1,12,5,0\n2,77,6,2\n", "--period Year"),
    "one risk's events": ("Year,Loss\n1,3.5\n1,5\n2,6\n", "--period Year"),
    "capitals": ("YEARID,EVENTID,LOSS\n1,77,5.5\n1,90,7\n4,12,3\n", "--period YEARID"),
    "numbered lines": (
        "Sim,LOB,Ultimate\n1,1,5.5\n1,2,7\n2,1,3\n2,2,9.5\n",
        "--period Sim --risk LOB --loss Ultimate",
    ),
    "two estimates": ("Year,View,A\n1,x,5.5\n1,y,4\n2,x,7\n2,y,3\n", "--where View=x if"),
    "other words": ("Jahr;Sparte;Schaden;Anzahl\n1;a;5,5;4\n1;b;7;6\n2;a;3;2\n", "--period Jahr"),
    "usual return periods": ("Years,A\n2,0\n10,5.5\n50,7\n250,19\n", "--return-periods Years"),
    "an average": (beside("Average", BASE.mean(axis=1), 3), "'Average' may be worked out"),
    "pmf": ("loss,A,B\n0,0.9,0.8\n10,0.08,0.2\n100,0.02,0\n", "--pmf loss"),
    "curves": ("RP,A,B\n2,0,0\n10,20,5\n50,60,30\n", "--return-periods RP"),
    "years across": ("Line,2012,2013,2014\nFire,1.5,7,2\nWind,4,0,8\n", "--transpose"),
    "months across": ("Line,Jan,Feb,March\nFire,1.5,7,2\nWind,4,0,8\n", "--transpose"),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_doubt_gives_flags_that_work(read, name):
    content, message = DOUBTS[name]
    with pytest.raises(ValueError, match=message) as error:
        read(content)
    advice = [line for line in str(error.value).split("\n") if line.startswith("--")]
    assert len(advice) >= 2
    for line in advice:
        flags = shlex.split(line.split(" to ")[0].split(" if ")[0])
        options = vars(build_parser().parse_args(["bounds", "-", *flags]))
        options = {key: options[key] for key in options if f"--{key}".replace("_", "-") in flags}
        assert not read(content, **options).empty


FIRST, SECOND = BASE[:4].rename(index="a{}".format), BASE[4:].rename(index="b{}".format)
SUMMARIES = {
    "subtotals": csv(FIRST, row("A total", FIRST.sum()), SECOND, row("B total", SECOND.sum())),
    "totals on top": csv(row("Total A", FIRST.sum()), FIRST, row("Total B", SECOND.sum()), SECOND),
    "nested": csv(FIRST, row("Sum", FIRST.sum()), SECOND, row("Grand Total", BASE.sum())),
    "statistics": csv(
        BASE, row("Max", BASE.max()), row("Std dev", BASE.std()), row("AAL", BASE.mean())
    ),
    "margins": csv(BASE, row("All", BASE.sum())),
    "foreign": csv(BASE, row("Yhteensä", BASE.sum())),
    "first": csv(row("", BASE.sum()), BASE),
    "a kind of claim": beside("Outcome", ["Total loss", "Repair", "Repair"] * 4),
    "a client": beside("Client", ["Total Energies", *"abcdefghijk"]),
    "units": "Year,Fire,Wind,Motor\n,£m,£m,GBP m\n" + beside("Year", YEARS).split("\n", 1)[1],
    "zeros as units": "Fire,Wind,Motor\n$000,$000,$000\n" + BASE.to_csv(index=False, header=False),
}


@pytest.mark.parametrize("name", SUMMARIES)
def test_only_the_rows_of_losses_are_read(read, name):
    assert read(SUMMARIES[name]).to_numpy().tolist() == BASE.to_numpy().tolist()


@pytest.mark.parametrize(
    "content",
    [
        csv(FIRST, row("2021", FIRST.sum()), SECOND, row("2022", SECOND.sum())),
        csv(row("North", FIRST.sum()), FIRST, row("South", SECOND.sum()), SECOND),
        csv(BASE, row("", BASE.sum()), row("Average", BASE.mean())),
        csv(FIRST, row("H1", FIRST.sum()), SECOND),
        csv(BASE, row("Total", 1.1 * BASE.sum())),
        csv(BASE, row("VaR 99%", BASE.quantile(0.9))),
        csv(FIRST, row("Total to date", 3 * BASE.sum()), SECOND),
    ],
)
def test_rows_that_may_be_totals_are_asked_about(read, content):
    content = content.replace("2021", "FY21").replace("2022", "FY22")
    with pytest.raises(ValueError, match=r"rows? \d+.*--totals drop"):
        read(content)
    assert read(content, totals="drop").to_numpy().tolist() == BASE.to_numpy().tolist()
    assert len(read(content, totals="keep")) > len(BASE)


@pytest.mark.parametrize("cell", [".a", "pending", "1.2m", "#REF!", "<5"])
def test_a_column_that_is_partly_amounts_is_a_risk(read, cell):
    with pytest.raises(ValueError, match=f"row 2, column 'Hail' holds '{cell}'.*--missing"):
        read(beside("Hail", [cell] * 11 + [4.5]))


@pytest.mark.parametrize("cell", ["1.2m", "THB 7.50", "#DIV/0!"])
def test_amounts_in_an_unknown_notation_are_not_text(read, cell):
    with pytest.raises(ValueError, match="column 'Hail' holds"):
        read(beside("Hail", cell))


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n$1,€2\n$3,€5\n",
        "a,b\n$1,2\n£3,5\n",
        "a,b\n1,65%\n3,70%\n",
        "a,b\nUSD 000,USD m\n1,2\n3,5\n",
        "a (EUR),b (USD)\n1,2\n3,5\n",
        "a ($000),b ($)\n1,2\n3,5\n",
        "a,b,Ccy\n1,2,EUR\n3,5,USD\n",
    ],
)
def test_mixed_units_stop(read, content):
    with pytest.raises(ValueError, match=r"units differ.*--units ignore"):
        read(content)
    assert len(read(content, units="ignore")) == 2


def test_ordinary_tables_need_no_flag():
    for seed in range(150):
        random = np.random.default_rng(seed)
        shape = random.integers(6, 60), random.integers(1, 7)
        values = random.lognormal(4, 1.5, shape) * (random.random(shape) < random.choice([0.4, 1]))
        table = pd.DataFrame(values.round(seed % 3)).add_prefix("Line ")
        assert np.array_equal(read_losses(table), table), seed


def test_a_claims_listing_needs_no_flag(read):
    table = BASE.assign(Date=["2024-01-03", "2024-02-01"] * 6, Region=["North", "South"] * 6)
    assert list(read(table.to_csv(index=False))) == list(BASE)


def test_risks_that_all_count_are_no_index(read):
    assert list(read("A,B,C\n1,1,1\n2,2,2\n3,3,3\n")) == ["A", "B", "C"]


def test_premiums_draw_a_warning(read):
    assert "'Premium'" in read(beside("Premium", AMOUNTS)).attrs["warnings"][0]


def test_returns_are_noted_once():
    returns = BASE - BASE.median()
    for table in (returns, read_losses(returns), read_losses(read_losses(returns))):
        assert sum("--returns" in note for note in as_table(table).notes) == 1
    assert not any("--returns" in n for n in as_table(read_losses(returns, returns=True)).notes)
