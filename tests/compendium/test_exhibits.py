"""The compendium's own checks must be able to fail."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from compendium.exhibits import errata, exact, hurricane_tables, own_data, section_6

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
    runs = pd.DataFrame({"risks": "more", "scheme": "halving", "excess": [0, 1e-7, 0.01, 0.03]})
    assert errata.tally(runs).iloc[0].tolist() == [4, 2, 2, 3]


def test_excesses_are_measured_from_the_least_cvar(trap):
    runs = errata.excesses([trap]).set_index("scheme").excess
    assert runs[errata.CERTIFIED].abs().max() < errata.MISS
    # At the level 0.8, halving stops at val(11.25) = 785/54, and the least CVaR is 122/9.
    assert runs["halving"].iloc[1] == pytest.approx(785 / 54 / (122 / 9) - 1)


def test_the_convergence_table_rounds_each_bracket_outwards():
    row = {"m": 5, "side": "lower", "rule": "mean", "bracket_low": 1.239e6, "bracket_high": 1.241e6}
    assert hurricane_tables.convergence(pd.DataFrame([row])).to_numpy() == [["1.23 to 1.25"]]


@pytest.mark.parametrize(("returns", "sign"), [(False, 1), ("false", 1), ("True", -1)])
def test_papermills_strings_are_read_as_flags(tmp_path, returns, sign):
    path = tmp_path / "losses.csv"
    path.write_text("a,b\n7,2\n3,9\n")
    assert own_data.read(str(path), None, returns).a.tolist() == [7 * sign, 3 * sign]
