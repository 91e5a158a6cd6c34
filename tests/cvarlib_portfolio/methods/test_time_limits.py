"""Work that is cut short still leaves true brackets."""

from itertools import count as ticks

from brackets import level_of, named
from scipy import stats

from cvarlib import assess
from cvarlib_portfolio.methods import refinement


def test_every_stop_leaves_a_true_bracket(solved, monkeypatch):
    clock = ticks()
    monkeypatch.setattr("time.monotonic", lambda: next(clock) / 1000)
    for limit in (0, 0.3, 2):
        low = level_of([stats.lognorm(0.5)] * 3, 0.8, lower="independence", time_limit=limit).lower
        assert low.certified and max(low.bracket[0], solved.bracket[0]) <= min(
            low.bracket[1], solved.bracket[1]
        )


def test_ctrl_c_gives_the_brackets_so_far(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(refinement, "prove_lower", interrupt)
    result = assess(named([stats.lognorm(0.5)] * 3), [0.8, 0.9], lower="independence")
    assert result.interrupted and any("interrupted" in text for text in result.warnings)
    assert all(level.lower.verify() and level.lower.gap < 0.3 for level in result.levels)


def test_a_missed_rtol_is_not_certified():
    result = assess(named([stats.expon()] * 3), lower="independence", rtol=1e-6, time_limit=0)
    assert not result.certified and any(
        "not certified to 1e-06" in text for text in result.warnings
    )


def test_a_slow_copula_is_cut_short(monkeypatch):
    seconds = [0.0]

    def slow(u):
        seconds[0] += len(u) / 1000
        return u.prod(axis=1)

    monkeypatch.setattr("time.monotonic", lambda: seconds[0])
    risks = named([stats.expon()] * 3)
    for options in ({}, {"atoms": 100}):
        seconds[0] = 0.0
        result = assess(risks, lower=slow, time_limit=1, **options)
        assert seconds[0] < 25 and result.levels[0].lower.verify()
