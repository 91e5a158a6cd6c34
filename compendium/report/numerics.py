"""The claims of Section 5, judged by the tables that the notebooks and the long stages wrote.

Times cannot be reproduced on other hardware and solvers, so a table of times is judged by the
ranking that the paper reads from it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from compendium.exhibits import timing_tables
from compendium.exhibits.hurricane_tables import PAPERS
from compendium.exhibits.slips import PRINTED_SCALES
from compendium.report.claim import NOT_RUN, Claim, table, verdict

# Two times that are this close, relatively, are not ranked.
NOISE = 0.1


def matrices() -> Iterator[Claim]:
    counted = table("non_zeros")
    n, m = counted.n, counted.m
    right = (counted["columns"] == 3 * m**n) & (counted.rows == 2 * m**n + m * n + 1)
    paper, ours = "3mⁿ columns, 2mⁿ + mn + 1 rows", f"so on {right.sum()} of {len(right)} grids"
    yield Claim("Section 5.1", "Size of the verbatim LP", paper, ours, verdict(right.all()), 3)
    ratio = counted.verbatim / counted["paper's estimate"]
    paper, ours = "roughly 2 (m(m + 1)/2)ⁿ", f"{ratio.min():.3f} to {ratio.max():.3f} times that"
    yield Claim("Section 5.1", "Its non-zeros", paper, ours, verdict(ratio.max() < 1.5), 3)

    (verbatim, gigabytes), (sparse, _) = table("non_zeros_hurricane", "form").to_numpy()
    ours = f"{verbatim / 1e11:.1f} × 10¹¹"
    yield Claim(
        "Section 5.1", "The same at m = 100", "over 10¹¹", ours, verdict(verbatim > 1e11), 3
    )
    ours, holds = f"{gigabytes:,.0f} GB", 500 < gigabytes <= 1000
    yield Claim("Section 5.2", "Their memory", "almost 1,000 GB", ours, verdict(holds), 3)
    ours, holds = f"{sparse / 1e6:.1f} × 10⁶", round(np.log10(sparse)) == 6
    yield Claim("Section 5.2", "Sparse non-zeros at m = 100", "about 10⁶", ours, verdict(holds), 3)
    two, three = counted.groupby("n")["fullest sparse row"].max()[[2, 3]]
    subject, holds = "Entries of a sparse row, n = 2 and 3", (two, three) == (5, 9)
    yield Claim("Section 5.2", subject, "5 and 9", f"{two} and {three}", verdict(holds), 3)


def timings() -> Iterator[Claim]:
    routes, sizes, settings, upper = (timing_tables.load(f"table_5_{k}") for k in range(1, 5))
    highs = routes[routes.route.str.startswith("highs")]
    sparse = settings[settings.route == "highs direct sparse"]
    by_alpha, by_epsilon = sparse[sparse.epsilon == 1e-5], sparse[sparse.alpha == 0.95]
    both = pd.concat([sizes, upper]).query("route == 'highs direct verbatim'")
    cvx, vectorised, direct = (f"highs {way} verbatim" for way in ("cvx", "cvx+", "direct"))
    for where, paper, ratio, notebook in (
        (
            "Table 5.1",
            "naive slower than epigraph",
            _ratio(highs, "scheme", "naive", "epigraph"),
            3,
        ),
        ("Table 5.1", "CVX slower than CVX+", _ratio(highs, "route", cvx, vectorised), 3),
        ("Table 5.1", "CVX+ slower than direct", _ratio(highs, "route", vectorised, direct), 3),
        ("Table 5.2", "n = 3 slower than n = 2", _ratio(both[both.side == "lower"], "n", 3, 2), 2),
        (
            "Table 5.3(a)",
            "α = 0.99 a little slower than 0.1",
            _ratio(by_alpha, "alpha", 0.99, 0.1),
            2,
        ),
        ("Table 5.3(b)", "ε = 1e-7 slower than 1e-3", _ratio(by_epsilon, "epsilon", 1e-7, 1e-3), 2),
        (
            "Table 5.4",
            "epigraph slower than embedding",
            _ratio(upper, "scheme", "epigraph", "embedding"),
            4,
        ),
        (
            "Tables 5.2, 5.4",
            "lower bound slower than upper",
            _ratio(both, "side", "lower", "upper"),
            4,
        ),
    ):
        ours = f"{ratio:.2f} times as long"
        yield Claim(where, "Times", paper, ours, verdict(ratio > 1 + NOISE), notebook)

    built = both.query("n == 2 and scheme == 'epigraph'").groupby("m").build_seconds.mean().dropna()
    m, seconds = built.index[-1], built.iloc[-1]
    paper, ours = "about 100 s at m = 50", f"{seconds:.2f} s at m = {m}"
    yield Claim("Section 5.1", "Forming a matrix, n = 2", paper, ours, verdict(seconds > 50), 2)


def _ratio(runs: pd.DataFrame, column: str, first: object, second: object) -> float:
    """Return the geometric mean of first / second in time, over the cases that both finished."""
    case = [name for name in ("scheme", "route", "n", "m", "seed") if name != column]
    times = runs.groupby([*case, column]).seconds.mean().unstack(column)
    times = times.reindex(columns=[first, second])
    return float(np.exp(np.log(times[first] / times[second]).mean()))


def _timed(
    where: str, subject: str, paper: str, theirs: float, seconds: pd.Series, notebook: int
) -> Claim:
    if seconds.empty:
        return Claim(where, subject, paper, "not among these parameters", NOT_RUN, notebook)
    ours = f"{seconds.mean():,.{0 if seconds.mean() > 10 else 2}f} s"
    return Claim(where, subject, paper, ours, verdict(0.5 < seconds.mean() / theirs < 2), notebook)


def hurricane_inputs() -> Iterator[Claim]:
    risks = table("hurricane_risks")
    for subject, column, quoted, digits in (
        ("Means, USD million (our inputs)", "mean", (1.98, 10.07, 4.33), ".2f"),
        ("Pareto scales, USD million", "scale", np.array(PRINTED_SCALES) / 1e6, ".3g"),
        ("Coefficients of variation", "coefficient of variation", (1.29, 4.58, 1.96), ".2f"),
    ):
        paper, ours = (", ".join(f"{x:{digits}}" for x in row) for row in (quoted, risks[column]))
        yield Claim("Section 5.2", subject, paper, ours, verdict(paper == ours), 5)

    meant, printed = table("errata_min_or_max")["lower bound"]
    ours = f"min is meant; at m = 10 max gives {printed} million, not {meant}"
    yield Claim(
        "Section 5.2", "Upper cdf on the grid", "with max", ours, verdict(meant == printed), 7
    )


def hurricane_bound() -> Iterator[Claim]:
    low, where = table("runs/hurricane").iloc[0], "Section 5.2"
    bracket = (
        f"proved to lie in [{np.floor(low.bracket_low):,.0f}, {np.ceil(low.bracket_high):,.0f}]"
    )
    # The paper claims its precision for the bound, and none for t.
    for subject, paper, ours, holds in (
        ("Lower bound, USD", "40.6 million", bracket, round(low.value, -5) == PAPERS["CVaR"]),
        ("Its threshold t", f"{PAPERS['t']:,}", f"{low.t:,.0f}", round(low.t) == PAPERS["t"]),
        ("Its relative precision", "2.5e-7", f"{low.gap:.2g}, proved", low.gap <= 2.5e-7),
    ):
        if (low.m, low.alpha) == (PAPERS["m"], PAPERS["alpha"]):
            yield Claim(where, subject, paper, ours, verdict(holds), 5)
        else:
            yield Claim(
                where, subject, paper, f"solved at m = {low.m}, α = {low.alpha}", NOT_RUN, 5
            )

    runs = table("runs/benchmark").query("method == 'certified' and side == 'lower'")
    full_size = pd.Series([low.seconds] if low.m == PAPERS["m"] else [])
    yield _timed(where, "Time at m = 100", "7,554 s on 16 cores", 7554, full_size, 5)
    seconds = runs.query("example == 'hurricane' and m == 50").seconds
    yield _timed(where, "Time at m = 50", "about 550 s", 550, seconds, 8)
    seconds = runs.query("n == 2 and m == 1000").seconds
    yield _timed(where, "Time at n = 2, m = 1,000", "808 s", 808, seconds, 8)

    largest = runs.query("example == 'hurricane' and m == 150")
    if largest.empty:
        ours, result = "only with benchmark.full; docs/performance.md has the figures", NOT_RUN
    else:
        ours, result = f"solved in {largest.seconds.min():,.0f} s", verdict(largest.certified.all())
    yield Claim(where, "Largest grid", "m = 150", ours, result, 8)
