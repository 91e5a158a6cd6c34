"""The claims of Section 5, judged by the tables that the notebooks and the long stages wrote.

Times cannot be reproduced on other hardware and solvers, so a table of times is judged by the
ranking that the paper reads from it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from compendium.exhibits import timing_tables
from compendium.exhibits.hurricane_tables import PAPERS
from compendium.exhibits.outputs import outwards
from compendium.exhibits.slips import PRINTED_SCALES
from compendium.report.claim import (
    DIFFERS,
    INCONCLUSIVE,
    INFORMATION,
    NOT_RUN,
    REPRODUCED,
    SLIP,
    Claim,
    table,
    verdict,
)

# A threshold is as good as ours if it costs less than this, relatively. The paper prints 3 digits.
FLAT = 1e-4


def matrices() -> Iterator[Claim]:
    counted = table("non_zeros")
    n, m = counted.n, counted.m
    right = (counted["columns"] == 3 * m**n) & (counted.rows == 2 * m**n + m * n + 1)
    paper, ours = (
        "3mⁿ columns, 2mⁿ + mn + 1 rows",
        f"confirmed on {right.sum()} of {len(right)} grids",
    )
    yield Claim("Section 5.1", "Size of the verbatim LP", paper, ours, verdict(right.all()), 3)
    ratio = counted.verbatim / counted["paper's estimate"]
    paper, ours = (
        "roughly 2 (m(m + 1)/2)ⁿ",
        f"{ratio.min():.3f} to {ratio.max():.3f} times that estimate",
    )
    yield Claim("Section 5.1", "Its non-zeros", paper, ours, verdict(ratio.max() < 1.5), 3)

    (verbatim, gigabytes), (sparse, _) = table("non_zeros_hurricane", "form").to_numpy()
    ours = f"{verbatim / 1e11:.1f} × 10¹¹"
    yield Claim(
        "Section 5.1", "Its non-zeros at m = 100", "over 10¹¹", ours, verdict(verbatim > 1e11), 3
    )
    ours, result = f"{gigabytes:,.0f} GB, the same order of magnitude", _same_order(gigabytes, 1000)
    yield Claim("Section 5.2", "The memory that they need", "almost 1,000 GB", ours, result, 3)
    ours, result = f"{sparse / 1e6:.1f} × 10⁶, within a factor of ten", _same_order(sparse, 1e6)
    yield Claim("Section 5.2", "Sparse non-zeros at m = 100", "about 10⁶", ours, result, 3)
    two, three = counted.groupby("n")["fullest sparse row"].max()[[2, 3]]
    subject, holds = "Entries of a sparse row, n = 2 and 3", (two, three) == (5, 9)
    yield Claim("Section 5.2", subject, "5 and 9", f"{two} and {three}", verdict(holds), 3)


def _same_order(ours: float, theirs: float) -> str:
    return verdict(0.1 < ours / theirs < 10)


def timings() -> Iterator[Claim]:
    routes, sizes, settings, upper = (timing_tables.load(f"5.{k}") for k in range(1, 5))
    sizes = sizes[sizes.method == "epigraph, verbatim"]
    by_alpha, by_epsilon = settings[settings.alpha != 0.95], settings[settings.alpha == 0.95]
    embedding = upper[upper.scheme == "embedding"]
    best_of_each = pd.concat([sizes, embedding])
    cvx, vectorised, direct = (f"simplex, {way}" for way in ("CVX", "CVX+", "direct"))
    conic = "conic, CVX+"

    yield _slower("5.1", "Naive against epigraph", routes, "scheme", "naive", "epigraph")
    yield _slower("5.1", "CVX against CVX+", routes, "way", cvx, vectorised)
    yield _slower("5.1", "CVX+ against direct", routes, "way", vectorised, direct)
    # We run neither of the paper's solvers, so ours say nothing of how those two rank.
    solvers = _slower("5.1", "Conic against simplex solver", routes, "way", conic, vectorised)
    yield solvers._replace(verdict=INFORMATION)
    yield _slower("5.2", "Three risks against two", sizes, "n", 3, 2)
    yield _slower("5.3", "α = 0.99 against 0.1", by_alpha, "alpha", 0.99, 0.1)
    yield _slower("5.3", "ε = 1e-7 against 1e-3", by_epsilon, "epsilon", 1e-7, 1e-3)
    yield _slower("5.4", "Epigraph against embedding", upper, "scheme", "epigraph", "embedding")
    subject = "Lower against upper bound, for two risks"
    yield _slower("5.4", subject, best_of_each.query("n == 2"), "scheme", "epigraph", "embedding")

    built = sizes.query("n == 2").groupby("m").build_seconds.mean().dropna()
    paper, ours = "about 100 s at m = 50", f"{built.iloc[-1]:.2g} s at m = {built.index[-1]}"
    yield Claim("Section 5.1", "Forming a matrix for two risks", paper, ours, INFORMATION, 2)


def _slower(number: str, subject: str, runs: pd.DataFrame, column: str, *pair: object) -> Claim:
    """Judge the paper's finding that the first of a pair takes longer than the second."""
    ours, quoted = (
        timing_tables.ratio(runs[runs.source == source], column, *pair)
        for source in (timing_tables.OURS, timing_tables.QUOTED)
    )
    result = {1: REPRODUCED, 0: INCONCLUSIVE, -1: DIFFERS}[ours.direction]
    notebook = {"5.1": 3, "5.4": 4}.get(number, 2)
    paper = f"{quoted.mean:.2f} times as long"
    return Claim(f"Table {number}", subject, paper, str(ours), result, notebook)


def _timed(subject: str, paper: str, runs: pd.DataFrame, notebook: int) -> Claim:
    """Set the most precise of some runs of the certified search beside a time of the paper."""
    if runs.empty:
        return Claim("Section 5.2", subject, paper, "not among these parameters", NOT_RUN, notebook)
    run = runs.loc[runs.rtol.idxmin()]
    reached = f"to {run.rtol:g}" if run.certified else f"only to {run.gap:.1e}"
    ours = f"{run.seconds:,.{0 if run.seconds > 10 else 2}f} s, proved {reached}"
    return Claim("Section 5.2", subject, paper, ours, INFORMATION, notebook)


def hurricane_inputs() -> Iterator[Claim]:
    risks = table("hurricane_risks")
    for subject, column, quoted, digits in (
        ("Pareto scales from the stated means", "scale", np.array(PRINTED_SCALES) / 1e6, ".3g"),
        ("Coefficients of variation", "coefficient of variation", (1.29, 4.58, 1.96), ".2f"),
    ):
        paper, ours = (", ".join(f"{x:{digits}}" for x in row) for row in (quoted, risks[column]))
        yield Claim("Section 5.2", subject, paper, ours, verdict(paper == ours), 5)

    meant, printed = table("errata_min_or_max")["lower bound"]
    ours = f"the minimum is meant; at m = 10 the bound would be {printed} million, not {meant}"
    paper, result = "printed with a maximum", verdict(meant == printed, SLIP)
    yield Claim("Section 5.2", "The ceiling on the grid", paper, ours, result, 7)


def hurricane_bound() -> Iterator[Claim]:
    solved, where = table("runs/hurricane")[:1], "Section 5.2"
    low, cost = solved.iloc[0], table("hurricane_threshold").iloc[0]["costs at most"]
    bracket = f"{outwards((low.bracket_low, low.bracket_high))}, proved"
    threshold = f"{low.t:,.0f}; the paper's t is within USD {cost:,.0f} of the minimum"
    # The paper claims its precision for the bound, and none for t.
    for subject, paper, ours, holds in (
        ("Lower bound, USD", "40.6 million", bracket, round(low.value, -5) == PAPERS["CVaR"]),
        ("Its threshold t", f"{PAPERS['t']:,}", threshold, cost <= FLAT * low.value),
        ("Its relative precision", "2.5e-7", f"{low.gap:.1e}, proved", low.gap <= 2.5e-7),
    ):
        if (low.m, low.alpha) == (PAPERS["m"], PAPERS["alpha"]):
            yield Claim(where, subject, paper, ours, verdict(holds), 5)
        else:
            ours = f"solved at m = {low.m}, α = {low.alpha}"
            yield Claim(where, subject, paper, ours, NOT_RUN, 5)

    runs = table("runs/benchmark").query("method == 'certified' and side == 'lower'")
    hurricanes = runs[runs.example == "hurricane"]
    largest, subject = hurricanes[hurricanes.m == 150], "The largest grid that can be solved"
    claim = _timed(subject, "m = 150", largest, 8)
    yield claim if largest.empty else claim._replace(verdict=verdict(largest.certified.all()))
    yield _timed("Time at m = 100", "7,554 s on 16 cores", solved[solved.m == PAPERS["m"]], 5)
    yield _timed("Time at m = 50", "about 550 s", hurricanes[hurricanes.m == 50], 8)
    yield _timed("Time at n = 2, m = 1,000", "808 s", runs.query("n == 2 and m == 1000"), 8)
