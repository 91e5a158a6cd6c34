"""Each shape of table gives the scenarios, and the CVaRs, that are worked out by hand."""

import datetime

import numpy as np
import pandas as pd
import pytest

from cvarlib_portfolio.tables.losses import as_table, read_losses

EVENTS = "Year,Peril,Cost,Injured\n2001,Wind,30,4\n2001,wind ,50,0\n2001,Flood,10,1\n"
EVENTS += "2003,Flood,60,2\n2005,Wind,20,0\n"
BY_PERIL = {"period": "Year", "risk": "Peril", "loss": "Cost"}
YEARLY = [[80, 10], [0, 0], [0, 60], [0, 0], [20, 0]]
QUIET = "Year,Wind,Flood\n2,80,10\n5,0,60\n9,20,0\n"
WEIGHTED = "Scenario,Probability,Wind,Flood\ncalm,0.90,0,0\nwet,0.08,5,10\nstorm,0.02,100,40\n"
PMF = "loss,Wind,Flood\n0,0.9,0.8\n10,0.08,0.2\n100,0.02,0\n"
CURVES = "ReturnPeriod,Wind,Flood\n2,0,0\n10,20,5\n50,60,30\n200,150,70\n"
SPLT = """Period,PeriodWeight,EventId,SummaryId,SampleId,Loss,ImpactedExposure
2,0.1,11,1,-1,999,900
2,0.1,11,1,1,30,900
2,0.1,12,1,1,50,900
2,0.1,12,2,1,10,400
5,0.1,17,2,1,60,400
9,0.1,23,1,1,20,900
"""


def cvars(losses, alpha):
    """Each risk's CVaR, as the least of t + E(X - t)+ / (1 - alpha)."""
    table = as_table(losses)
    return [
        min(t + np.average((x - t).clip(0), weights=table.weights) / (1 - alpha) for t in x)
        for x in table.values.T
    ]


@pytest.mark.parametrize(
    ("content", "options", "alpha", "expected"),
    [
        (EVENTS, BY_PERIL | {"periods": "2001-2010"}, 0.8, [50, 35]),
        (EVENTS, BY_PERIL | {"periods": 10, "columns": "flood"}, 0.8, [35]),
        (EVENTS, {"period": "Year", "loss": "Cost", "periods": 10}, 0.8, [75]),
        (EVENTS, BY_PERIL | {"where": "Injured>0", "periods": (2001, 2005)}, 0.8, [30, 60]),
        (EVENTS + "Total,,170,7\n", BY_PERIL, 0.8, [80, 60]),
        (QUIET, {"periods": 10}, 0.8, [50, 35]),
        (QUIET, {"periods": range(1, 11)}, 0.8, [50, 35]),
        (QUIET + "10,n/a,5\n", {"periods": 11, "missing": "drop"}, 0.8, [50, 35]),
        ("Wind,Flood\n80,10\n0,60\n20,0\n", {"periods": 10}, 0.8, [50, 35]),
        (WEIGHTED, {"weights": "probability"}, 0.95, [43, 22]),
        (WEIGHTED + "Total,1,105,50\n", {"weights": "Probability"}, 0.95, [43, 22]),
        ("n,Wind\n45,0\n4,5\n1,100\n0,999\n", {"weights": "n"}, 0.95, [43]),
        ("p,Wind\n0.08,5\n0.02,100\n", {"weights": "p", "periods": 3}, 0.95, [43]),
        ("t,p,A\n1,.9,0\n2,.1,4\n2,.1,6\n", {"weights": "p", "period": "t"}, 0.8, [5]),
        (PMF, {"pmf": "loss"}, 0.95, [46, 10]),
        (PMF, {"pmf": "loss", "returns": True}, 0.05, [-0.8 / 0.95 * 0.625, -1.5 / 0.95]),
        ("x,A\n100,2\n0,90\n10,8\n", {"pmf": "x"}, 0.95, [46]),
        ("r,x,p\nA,0,.9\nA,7,.1\nB,2,1\n", {"pmf": "x", "risk": "r"}, 0.8, [3.5, 2]),
        (CURVES, {"return_periods": "ReturnPeriod"}, 0.99, [105, 50]),
        ("T,A\n1 in 200,150\n1 in 50,60\n", {"return_periods": "T"}, 0.9, [16.5]),
        ("Line,AY1,AY2,Total\nA,1,7,8\nB,4,0,4\nTotal,5,7,12\n", {"transpose": True}, 0.5, [7, 4]),
        ("Line,1,2,3,4\nA,1,7,2,2\nB,4,0,9,1\n", {"transpose": True}, 0.5, [4.5, 6.5]),
        ("a,Line,b,Note\n1,A,7,ok\n4,B,0,ok\n", {"transpose": True}, 0.5, [7, 4]),
        (",a,b\np,.9,.1\nA,0,5\n", {"transpose": True, "weights": "p"}, 0.8, [2.5]),
        ("Run,A\n1,5\n2,9\n3,7\n", {"where": ["Run=1", "Run=3"]}, 0.01, [5 + 1 / 0.99]),
        (SPLT, {}, 0.8, [50, 35]),
        (SPLT, {"period": "Period", "risk": "SummaryId", "loss": "Loss"}, 0.8, [50, 35]),
        (SPLT, {"where": {"SummaryId": 2}}, 0.8, [35]),
        (SPLT, {"where": "SampleId=-1"}, 0.9, [999]),
        (SPLT + "2,0.1,11,1,2,100,900\n", {}, 0.9, [90, 35]),
        (SPLT + "2,0.1,11,1,2,100,900\n", {"where": "SampleId=1"}, 0.8, [50, 35]),
        (SPLT.replace("9,0.1", "9,0.05"), {}, 0.8, [45, 35]),
        (SPLT.replace("0.1", "0.001429"), {}, 1 - 2 / 700, [50, 35]),
        (SPLT.replace("0.1", "0.000000"), {"periods": 10}, 0.8, [50, 35]),
        (
            "SummaryId,EPCalc,EPType,ReturnPeriod,Loss\n1,2,3,200,150\n1,2,3,50,60\n1,2,1,50,9\n"
            "2,2,3,100,7\n",
            {
                "where": "EPType=3",
                "risk": "SummaryId",
                "loss": "Loss",
                "return_periods": "ReturnPeriod",
            },
            0.99,
            [105, 7],
        ),
    ],
)
def test_by_hand(read, content, options, alpha, expected):
    assert cvars(read(content, **options), alpha) == pytest.approx(expected)


@pytest.mark.parametrize(
    "written",
    ["{}0410", "{}-04-10", "10/04/{}", "10.4.{}", "{}-04-10T08:30:00Z", "10 Apr {}", "10APR{}"],
)
def test_dates_group_by_year(read, written):
    content = EVENTS
    for year in ("2001", "2003", "2005"):
        content = content.replace(year, written.format(year))
    losses = read(content, **BY_PERIL, periods="2001-2005")
    assert losses.to_numpy().tolist() == YEARLY and list(losses.index) == list(range(2001, 2006))


@pytest.mark.parametrize("make", [pd.Timestamp, datetime.date])
def test_dates_in_a_dataframes_index(make):
    days = pd.Index([make(2001, 1, 5), make(2001, 7, 1), make(2002, 1, 1)], name="Day")
    losses = read_losses(pd.DataFrame({"A": [1.5, 2, 4]}, days), period="Day")
    assert losses["A"].to_dict() == {2001: 3.5, 2002: 4}


def test_gaps_in_the_periods_draw_a_warning(read):
    assert "--periods 2001-2005" in as_table(read(EVENTS, **BY_PERIL)).warnings[0]
    assert "lacks 1, 3, 4 and more" in read(QUIET).attrs["warnings"][0]
    assert not read(QUIET, periods=9).attrs["warnings"]
    assert not read("Period,A\n202311,1.5\n202312,7\n202401,2\n").attrs["warnings"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (EVENTS, BY_PERIL | {"periods": "2002-2009"}, "runs from 2001 to 2005"),
        (EVENTS, BY_PERIL | {"periods": 2}, "allows 2 periods"),
        (EVENTS, BY_PERIL | {"periods": 10**12}, "limit"),
        (EVENTS, BY_PERIL | {"periods": "many"}, "like 1000 or 1980-2024"),
        (EVENTS, {"risk": "Peril", "loss": "Cost"}, "needs --period"),
        (EVENTS, {"period": "Year"}, "--risk Peril --loss Cost"),
        (EVENTS, {"period": "Year", "risk": "Peril"}, "give --loss"),
        (EVENTS, {"period": "Year", "loss": "Year"}, "used once"),
        (EVENTS, {"columns": "Cost", "periods": 10}, "--period Year"),
        (EVENTS, {"where": "Peril=Hail"}, "no row has 'Hail'.*'Wind', 'Flood'"),
        (EVENTS, {"where": "Peril"}, "must be like"),
        (EVENTS + ",Wind,1,1\n", BY_PERIL, "row 7, column 'Year' is empty"),
        (EVENTS + "2005,,1,1\n", BY_PERIL, "row 7, column 'Peril' is empty"),
        (EVENTS + "unknown,Wind,1,1\n", BY_PERIL, "'unknown', but the other periods are numbers"),
        (EVENTS.replace("2001", "03/04/01"), BY_PERIL, "year of four digits"),
        (
            EVENTS + "2001,Both,90,0\n2003,Both,60,0\n2005,Both,20,0\n",
            BY_PERIL,
            "'Both' is the sum.*--where 'Peril!=Both'",
        ),
        (WEIGHTED.replace("0.90", "0.5"), {"weights": "Probability"}, "sum to 0.6"),
        (WEIGHTED.replace("0.90", "-1"), {"weights": "Probability"}, "row 2.*not negative"),
        ("t,p,A\n1,.8,0\n2,.1,4\n2,.2,6\n", {"weights": "p", "period": "t"}, "another weight"),
        ("x,A\n0,0.9\n5,0.99\n9,1\n", {"pmf": "x"}, "'A' must sum to 1"),
        (PMF, {"pmf": "loss", "periods": 5}, "does not go with"),
        (CURVES.replace("150", "15"), {"return_periods": "ReturnPeriod"}, "falls from 60 to 15"),
        ("Wind,20,60,15\nFlood,5,30,70\n", {"transpose": True}, "--header-row 0"),
        ("T,A\n0.01,5\n", {"return_periods": "T"}, "at least 1"),
        (SPLT.replace("0.1", "0.000033"), {}, "does not settle.*--periods"),
        (SPLT, {"where": "Period<6"}, "cannot choose periods"),
        (SPLT.replace("0.1", "0.5"), {}, "does not settle.*--periods"),
        (SPLT.replace(",1,1,", ",1,-2,").replace(",2,1,", ",2,-1,"), {}, "no samples"),
        ("SummaryId,EPCalc,EPType,ReturnPeriod,Loss\n1,2,3,200,150\n", {}, r"\(EPT\)"),
        ("EventId,SummaryId,SampleId,Loss\n1,1,1,5\n", {}, r"\(SELT\)"),
        ("Period,EventId,SummaryId,SampleType,MeanLoss,SDLoss\n1,1,1,1,5,2\n", {}, r"\(MPLT\)"),
        ("SummaryId,SampleType,MeanLoss,SDLoss\n1,1,5,2\n", {}, r"\(ALT\)"),
    ],
)
def test_mistakes_are_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_probabilities_travel_with_their_rows(read):
    losses = read(WEIGHTED, weights="Probability")
    for chosen in (
        losses[["Flood"]],
        2 * losses,
        losses.assign(Hail=3.5),
        read_losses(losses, "Wind"),
    ):
        assert as_table(chosen).weights == pytest.approx([0.9, 0.08, 0.02])
    assert as_table(losses[losses.Wind > 0]).weights == pytest.approx([0.8, 0.2])
    assert as_table(losses).is_joint and not as_table(read(PMF, pmf="loss")[["Wind"]]).is_joint


def test_a_misspelt_risk_draws_a_warning(read):
    losses = read(EVENTS.replace("wind ", "Wind."), **BY_PERIL, periods=5)
    assert "'Wind', 'Wind.' for different risks" in losses.attrs["warnings"][0]


def test_what_is_assumed_of_curves_is_noted(read):
    notes = read(CURVES, return_periods="ReturnPeriod").attrs["notes"]
    assert "steps" in notes[-1] and "beyond the last (200)" in notes[-1]


def test_event_lists_agree_with_pandas():
    random = np.random.default_rng(0)
    events = pd.DataFrame({"Year": random.integers(1, 200, 500), "Cost": random.pareto(2, 500)})
    events["Peril"] = random.choice(list("abc"), 500)
    expected = events.pivot_table("Cost", "Year", "Peril", "sum", fill_value=0)
    losses = read_losses(events, **BY_PERIL, periods=250)[list("abc")]
    assert np.allclose(losses, expected.reindex(range(1, 251), fill_value=0))
