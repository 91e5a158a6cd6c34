"""The compendium's own checks must be able to fail."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from compendium.exhibits import exact, own_data, section_6, studies, timing_tables
from compendium.exhibits.outputs import Outputs, panels

ALPHA, MIDDLE = Fraction(3, 5), Fraction(3, 2)


def test_no_multipliers_prove_more_than_the_true_value():
    coins, rng = exact.parity_problem(), np.random.default_rng(0)
    best = coins.prove(ALPHA, MIDDLE)
    assert best.primal == best.dual == Fraction(39, 16)
    for _ in range(100):
        noise = exact.fractions(rng.integers(-2, 3, (2, 2, 2)) / 8)
        assert coins.dual(best.multipliers + noise, ALPHA, MIDDLE) <= best.dual


def test_an_infeasible_law_proves_nothing():
    comonotone = exact.law_on((2, 2, 2), dict.fromkeys([(1, 1, 1), (2, 2, 2)], Fraction(1, 2)))
    with pytest.raises(ValueError, match="not feasible"):
        exact.parity_problem().primal(comonotone, ALPHA, 1)


def test_a_proof_whose_ends_do_not_meet_is_refused(monkeypatch):
    monkeypatch.setattr(exact.ExactProblem, "dual", lambda *_: Fraction(2))
    with pytest.raises(ArithmeticError, match="only known"):
        exact.parity_problem().prove(ALPHA, MIDDLE)


def test_the_cvars_tie_at_each_crossing_and_swap_across_it():
    pair, z = section_6.table_6_4(), exact.totals(section_6.values(3))
    (level,) = section_6.crossings(pair)
    near = [level + Fraction(step, 1000) for step in (-1, 0, 1)]
    gaps = [exact.cvar(z, pair[0], alpha) - exact.cvar(z, pair[1], alpha) for alpha in near]
    assert gaps[0] > 0 == gaps[1] > gaps[2]


def test_only_an_excess_over_the_threshold_is_a_miss():
    runs = pd.DataFrame({"n": 3, "m": 3, "scheme": "tangent", "excess": [0, 1e-7, 0.01, 0.03]})
    assert studies.tally(runs).iloc[0].tolist() == [4, 2, 2, 3]


def test_a_cell_with_an_unfinished_instance_shows_no_mean():
    runs = pd.DataFrame(
        {
            "n": 2,
            "m": [3, 3, 6, 6, 9, 9],
            "limit": 10,
            "source": timing_tables.OURS,
            "status": ["done"] * 3 + ["over the limit", "not run", "not run"],
            "seconds": [1, 2, 9, None, None, None],
        }
    )
    cells = timing_tables.layout(runs, ["n"], across="m").iloc[0].tolist()
    assert cells == ["1.5 ± 0.7 (2)", "over 10", "not run"]


@pytest.mark.parametrize(
    ("factors", "direction"),
    [
        ([2.0, 2.1, 1.9], 1),
        ([0.5, 0.45, 0.55], -1),
        ([1.05, 1.05, 1.06], 0),  # steady, but too small to count
        ([0.5, 2.0, 8.0], 0),  # large, but scattered
        ([5.0], 0),  # one instance has no spread
    ],
)
def test_a_ratio_of_times_within_the_noise_ranks_nothing(factors, direction):
    rows = [
        {"scheme": scheme, "way": "direct", "n": 2, "m": 3, "seed": seed, "seconds": seconds}
        for seed, factor in enumerate(factors)
        for scheme, seconds in (("naive", factor * (seed + 1)), ("epigraph", seed + 1))
    ]
    found = timing_tables.ratio(pd.DataFrame(rows), "scheme", "naive", "epigraph")
    assert found.direction == direction


def test_a_figure_has_the_same_bytes_at_every_run(tmp_path, monkeypatch):
    for day, folder in enumerate("ab"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", str(86400 * day))
        outputs = Outputs(tmp_path / folder)
        figure, (axes,) = panels()
        axes.plot([0, 1], [1, 0])
        outputs.figure("line", figure)
    for name in ("line.png", "line.pdf"):
        first, second = ((tmp_path / folder / "figures" / name).read_bytes() for folder in "ab")
        assert first == second


@pytest.mark.parametrize(("returns", "sign"), [(False, 1), ("false", 1), ("True", -1)])
def test_papermills_strings_are_read_as_flags(tmp_path, returns, sign):
    path = tmp_path / "losses.csv"
    path.write_text("a,b\n7,2\n3,9\n")
    assert own_data.read(str(path), None, returns).a.tolist() == [7 * sign, 3 * sign]
