"""The laws that Section 6 tabulates, and exact checks of what it says."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd

import cvarlib
from compendium.exhibits import exact
from compendium.exhibits.exact import Exact
from cvarlib import paper
from cvarlib.core.grid import difference

Pair = tuple[Exact, Exact]

TESTS = {
    "upper orthant": paper.upper_orthant_order,
    "lower orthant": paper.lower_orthant_order,
    "concordance": paper.concordance_order,
    "persistent": paper.persistent_order,
}

# Quoted from Tables 6.2 and 6.3: the ordering, the first law's parity, and each table's alpha.
PRINTED_ROWS = [
    ("upper orthant", 0, {"6.2": Fraction(1, 10), "6.3": Fraction(9, 10)}),
    ("lower orthant", 1, {"6.2": Fraction(9, 10), "6.3": Fraction(1, 10)}),
    ("persistent", 0, {"6.2": Fraction(1, 10), "6.3": Fraction(9, 10)}),
]


def values(m: int) -> list[list[int]]:
    """Return Table 6.1, cut to m values per risk. Each total then spells out its cell."""
    return [[unit * digit for digit in range(m)] for unit in (100, 10, 1)]


def table_6_4() -> Pair:
    """Return the two laws as the paper prints them."""
    first = dict.fromkeys([(2, 1, 1), (3, 3, 1), (3, 1, 3), (2, 3, 3)], Fraction(1, 6))
    second = dict.fromkeys([(3, 1, 1), (2, 3, 1), (2, 1, 3), (3, 3, 3)], Fraction(1, 6))
    shared: dict[tuple[int, ...], Fraction] = {(1, 2, 2): Fraction(1, 3)}
    return exact.law_on((3, 3, 3), shared | first), exact.law_on((3, 3, 3), shared | second)


def judge(pair: Pair, ordering: str, alpha: Fraction) -> dict[str, object]:
    """Say whether a pair is as ordered, and which law has the greater CVaR."""
    z = exact.totals(values(len(pair[0])))
    first, second = (exact.cvar(z, law, alpha) for law in pair)
    return {
        "ordering": ordering,
        "alpha": alpha,
        "uniform marginals": all(map(exact.is_uniform_law, pair)),
        "ordered": TESTS[ordering](*pair),
        "first CVaR": first,
        "second CVaR": second,
        "greater": "first" if first > second else "second" if second > first else "neither",
    }


def check_table(number: str) -> pd.DataFrame:
    """Judge each row of Table "6.2" or "6.3"."""
    return pd.DataFrame(
        judge((exact.parity_law(parity), exact.parity_law(1 - parity)), ordering, alphas[number])
        for ordering, parity, alphas in PRINTED_ROWS
    )


def crossings(pair: Pair) -> list[Fraction]:
    """Return the levels at which the greater CVaR passes from one law to the other.

    (1 - alpha) CVaR is linear between the levels that the laws' totals reach, so these suffice.
    Where the two agree over a stretch, its end is given.
    """
    z = exact.totals(values(len(pair[0])))
    reached = {level for law in pair for level in law.ravel()[z.argsort(axis=None)].cumsum()}
    levels = sorted((reached | {Fraction(0)}) - {1})
    gaps = [(1 - a) * (exact.cvar(z, pair[0], a) - exact.cvar(z, pair[1], a)) for a in levels]
    found, leader = [], Fraction(0)
    for (left, on_left), (right, on_right) in pairwise(zip(levels, gaps, strict=True)):
        leader = on_left or leader
        if leader * on_right < 0:
            found.append(left + (right - left) * on_left / (on_left - on_right))
    return found


def search(risks: list[list[int]], ordering: str) -> tuple[Pair, int, Fraction] | None:
    """Run the LP search, and confirm in fractions the pair, threshold and excess that it finds."""
    found = paper.find_counterexample(map(cvarlib.Marginal, risks), ordering)
    if found is None:
        return None
    pair, t = (exact.fractions(found.first), exact.fractions(found.second)), round(found.t)
    excess = exact.premium(exact.totals(risks), pair[0] - pair[1], t)
    if not (excess > 0 and TESTS[ordering](*pair) and all(map(exact.is_uniform_law, pair))):
        raise ArithmeticError(f"the pair found for the {ordering} order fails in fractions")
    return pair, t, excess


def search_table() -> pd.DataFrame:
    """Return the greatest excess for each ordering, on the last two or all three risks."""
    rows = []
    for n, m in ((2, 2), (2, 3), (3, 2), (3, 3)):
        found = {ordering: search(values(m)[-n:], ordering) for ordering in TESTS}
        rows.append({"n": n, "m": m} | {k: hit[2] if hit else "none" for k, hit in found.items()})
    return pd.DataFrame(rows).set_index(["n", "m"])


def check_results(trials: int, seed: int) -> pd.DataFrame:
    """Try each result of Section 6.1 on random whole numbers, and count where it holds."""
    rng = np.random.default_rng(seed)
    outcomes = pd.DataFrame(dict(_trial(rng)) for _ in range(trials))
    return pd.DataFrame({"trials": trials, "held": outcomes.sum()}).rename_axis("result")


def _trial(rng: np.random.Generator) -> Iterator[tuple[str, bool]]:
    p, z = rng.integers(0, 100, (2, 3, 2, 4)).astype(object)
    by_survival = (difference(z) * exact.survival(p)).sum()
    by_cdf = (np.flip(difference(np.flip(z))) * exact.cdf(p)).sum()
    yield "Proposition 6.1", (p * z).sum() == by_survival == by_cdf

    first, second = _two_risk_law(rng), _two_risk_law(rng)
    change = second - first
    yield "Lemma 6.1", (exact.cdf(change)[:-1, :-1] == exact.survival(change)[1:, 1:]).all()

    higher = _raise_cdf(first, rng)
    z = exact.totals(np.sort(rng.integers(-20, 20, (2, 4))).tolist())
    alphas = [Fraction(int(k), 100) for k in rng.integers(1, 100, 3)]
    is_monotone = all(exact.cvar(z, first, a) <= exact.cvar(z, higher, a) for a in alphas)
    yield "Theorem 6.1", paper.lower_orthant_order(first, higher) and is_monotone


def _two_risk_law(rng: np.random.Generator) -> Exact:
    """Mix independence with three random matchings, which keeps the marginals uniform."""
    matchings = sum(np.eye(4, dtype=int)[rng.permutation(4)] for _ in range(3))
    return exact.fractions((1 + 4 * matchings) / 64)


def _raise_cdf(law: Exact, rng: np.random.Generator) -> Exact:
    """Move mass from two corners of random rectangles to the corners on their diagonals."""
    law = law.copy()
    for _ in range(3):
        corners = np.ix_(*(np.sort(rng.choice(4, 2, replace=False)) for _ in range(2)))
        law[corners] += min(law[corners][0, 1], law[corners][1, 0]) * np.array([[1, -1], [-1, 1]])
    return law
