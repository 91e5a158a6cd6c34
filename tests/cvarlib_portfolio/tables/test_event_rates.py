"""An event loss table keeps each event's rate, and is never mistaken for scenarios."""

import inspect

import pytest

from cvarlib_portfolio.tables.losses import as_table, read_losses
from cvarlib_portfolio.tables.options import FLAGS, YAML_TYPES

WIDE = "EventId,Rate,Home,Farm\n9101,0.4,10,0\n9107,1.5,20,5\n9230,0.01,0,250\n9300,0,7,7\n"
LONG = "EventId,Line,Rate,Loss\n1,Home,0.4,10\n2,Home,1.5,12\n2,Farm,1.5,5\n3,Farm,0.01,250\n"
LONG += "2,Home,1.5,8\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (WIDE, {}),
        (LONG, {"risk": "Line"}),
        (LONG.replace("EventId", "Storm"), {"risk": "Line", "period": "Storm"}),
    ],
)
def test_rates_travel_with_their_events(read, content, options):
    losses = read(content, rates="Rate", **options)
    for table in map(as_table, [losses, losses.copy(), read_losses(losses, "Home,Farm")]):
        assert table.values.tolist() == [[10, 0], [20, 5], [0, 250]]
        assert table.rates.tolist() == [0.4, 1.5, 0.01] and table.weights is None
        assert table.is_joint and "taken as fixed" in " ".join(table.notes)
    assert as_table(losses[losses.Farm > 0]).rates.tolist() == [1.5, 0.01]


def test_rows_with_no_event_are_not_joint(read):
    table = as_table(read("Line,Rate,Loss\nA,0.4,10\nB,0.4,12\n", rates="Rate", risk="Line"))
    assert table.values.tolist() == [[10, 0], [0, 12]] and not table.is_joint


def test_weights_that_do_not_sum_to_one_offer_rates(read):
    assert "--rates Rate" in read(WIDE, weights="Rate").attrs["warnings"][0]
    rare = WIDE.replace("1.5", "0.3")
    assert "--rates Rate" in read(rare, weights="Rate", periods=100).attrs["warnings"][0]
    for options in ({}, {"weights": "Rate"}):
        with pytest.raises(ValueError, match="--rates Rate") as error:
            read(rare, **options)
        assert "--periods" not in str(error.value) and "--weights Rate" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (WIDE.replace("0.4", "-0.4"), {}, "row 2.*a rate must be"),
        (WIDE.replace("250", "-250"), {}, "row 4.*must not be negative"),
        (WIDE, {"periods": 10}, "does not go with"),
        (LONG, {"period": "Line", "loss": "Loss"}, "two rates"),
    ],
)
def test_mistakes_with_rates(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, rates="Rate", **options)


def test_each_option_is_a_keyword_a_flag_and_a_key():
    source, *keywords = inspect.signature(read_losses).parameters.values()
    assert source.name == "source" and [each.name for each in keywords] == list(YAML_TYPES)
    assert [each.kind == each.KEYWORD_ONLY for each in keywords[:2]] == [False, True]
    assert "--header-row" in FLAGS and len(FLAGS) == len(keywords)
