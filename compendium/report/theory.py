"""The claims of Sections 3, 4 and 6, judged by the tables that the notebooks wrote."""

from collections.abc import Iterator
from fractions import Fraction

from compendium.report.claim import REFUTED, Claim, table, verdict


def value_function() -> Iterator[Claim]:
    checks = table("value_function_checks").sum()
    for where, subject, paper, column in (
        ("Theorem 3.1", "Least val", "within the totals", "rises away from the totals"),
        ("Proposition 3.1", "val between totals", "concave", "concave between totals"),
        ("Theorem 3.2", "val between totals", "linear", "linear between totals"),
    ):
        ours = f"true on {checks[column]} of {checks.instances} instances"
        yield Claim(
            where, subject, paper, ours, verdict(checks[column] == checks.instances, REFUTED), 2
        )

    coins = table("errata_coins").map(Fraction)
    is_convex = coins.dual[1] <= (coins.primal[0] + coins.primal[2]) / 2
    ours = ", ".join(f"val({row.t}) = {row.dual}" for row in coins.itertuples()) + ", exactly"
    yield Claim("Theorem 3.2", "val", "convex", ours, verdict(is_convex, REFUTED), 7)

    trap = table("errata_trap", "t")["27 val(t)"]
    has_bump = trap["23/2"] > max(trap["11"], trap["13"])
    ours = "concave pieces and two local minima occur too" if has_bump else "convex"
    yield Claim("Figure 3.1", "Shape of val", "convex only", ours, verdict(not has_bump), 2)
    ours = "none found" if is_convex else "they occur"
    yield Claim("Figure 3.2", "Cross-overs", "hypothetical", ours, verdict(is_convex), 2)


def schemes() -> Iterator[Claim]:
    counts = table("lp_counts")
    ours = f"{counts.naive.min():.0f} to {counts.naive.max():.0f} on {len(counts)} grids"
    holds = (counts.naive == counts.m**counts.n).all()
    yield Claim("Section 3.4.1", "LPs of the naive scheme", "one a cell", ours, verdict(holds), 2)

    misses = table("errata_misses").query("scheme != 'certified'")
    two, more = misses[misses.n == 2], misses[misses.n > 2]
    ours = f"for two risks, {two.missed.sum()} misses in {two.runs.sum()} runs"
    paper, holds = "close in on a convex minimum", two.missed.sum() == 0
    yield Claim("Figure 3.3", "Tangents", paper, ours, verdict(holds), 2)
    ours = (
        f"for three and four risks, {more.missed.sum()} misses in {more.runs.sum()} runs, "
        f"by up to {more.worst_percent.max():.1f}%"
    )
    paper, holds = "finds the lower bound", more.missed.sum() == 0
    yield Claim("Section 3.4.2", "Epigraph scheme", paper, ours, verdict(holds, REFUTED), 7)

    limits = counts["halving limit"]
    ours = f"{counts.midpoint.max():.0f} at most on average, against about {limits.mean():.0f}"
    holds = (counts.midpoint - 2 <= limits).all()  # the paper does not count the two ends
    yield Claim("Section 3.4.2", "LPs when halving", "logarithmic", ours, verdict(holds), 2)

    slips = table("errata_section_3_4_2", "quantity").value
    slope, limit = slips["slope beyond the greatest total"], slips["alpha / (1 - alpha)"]
    paper, ours = "at most α / (1 − α)", f"{slope:g} where that is {limit:.2f}"
    yield Claim("Section 3.4.2", "Slope of val", paper, ours, verdict(slope <= limit), 7)


def upper_bound() -> Iterator[Claim]:
    points, is_convex = table("upper_convexity").iloc[0]
    ours = f"{'convex' if is_convex else 'not convex'} on {points} points"
    yield Claim("Proposition 4.1", "Upper val", "convex", ours, verdict(is_convex, REFUTED), 4)

    agreement = table("upper_agreement").sum()
    agreeing, instances = agreement["agree to 1e-8"], agreement.instances
    ours = f"agrees with two other methods on {agreeing} of {instances} instances"
    yield Claim("Theorem 4.1", "Upper bound", "one LP", ours, verdict(agreeing == instances), 4)

    laws = table("law_recovery")
    holds = laws[laws.premium == laws.premium.max()].CVaR.nunique() == 1
    ours = f"two such laws have CVaR {laws.CVaR.max():g} and {laws.CVaR.min():g}"
    paper = "maximises the premium at the best t"
    yield Claim("Section 4", "Finding the worst-case law", paper, ours, verdict(holds), 4)


def two_risks() -> Iterator[Claim]:
    papers = {
        "Proposition 6.1": ("Summation by parts", "an identity"),
        "Lemma 6.1": ("Cdf and survival orders, two risks", "the same"),
        "Theorem 6.1": ("CVaR, two risks", "grows with the cdf"),
    }
    for result, trials, held in table("section_6_checks").itertuples(index=False):
        ours = f"exactly so in {held} of {trials} trials"
        yield Claim(result, *papers[result], ours, verdict(held == trials, REFUTED), 6)

    sums = table("mixed_differences", "t").difference
    paper, ours = "holds at t = 0, fails at t = 1", f"the signed sums are {sums[0]} and {sums[1]}"
    where, holds = "Figures 6.1, 6.2; Table 6.1", sums[0] >= 0 > sums[1]
    yield Claim(where, "Rectangle inequality, three risks", paper, ours, verdict(holds), 6)


def counterexamples() -> Iterator[Claim]:
    for number, greater in (("6.2", "first"), ("6.3", "second")):
        rows = table(f"table_{number.replace('.', '_')}")
        right = rows.ordered & rows["uniform marginals"] & (rows.greater == greater)
        paper, ours = f"the {greater} CVaR is greater", f"exactly so in {right.sum()} of 3 rows"
        yield Claim(
            f"Table {number}", "Ordered pairs", paper, ours, verdict(right.all(), REFUTED), 6
        )

    found = table("table_6_2").loc[0, ["first CVaR", "second CVaR"]].map(Fraction).tolist()
    holds = found == [61 + Fraction(2, 3), 61 + Fraction(5, 9)]
    ours = " and ".join(f"{x // 1} {x % 1}" for x in found)
    yield Claim("Section 6.2", "CVaRs at 0.1", "61 2/3 and 61 5/9", ours, verdict(holds), 6)
    levels = table("crossings").query("pair == 'Even and odd'")["crosses at alpha"].tolist()
    ours = ", ".join(levels)
    yield Claim("Section 6.2", "Where they cross", "0.5", ours, verdict(levels == ["1/2"]), 6)

    rows = table("table_6_4", "ordering")
    printed = rows.loc["concordance"]
    ours = f"{printed.greater.iloc[0]} is greater at 0.5, {printed.greater.iloc[1]} at 0.9"
    holds = printed.greater.tolist() == ["first", "second"]
    yield Claim(
        "Table 6.4", "CVaRs", "first is greater at 0.5, second at 0.9", ours, verdict(holds), 6
    )
    ours = " and ".join(rows.index[rows.ordered].unique())
    holds = printed.ordered.all()
    yield Claim(
        "Table 6.4", "Ordering of the pair", "concordance", ours, verdict(holds, REFUTED), 7
    )

    exists = table("counterexample_search", ["n", "m"]) != "none"
    ours = f"counterexamples found for {exists.loc[3, 3].sum()}"
    paper, holds = "respects none of four orderings", exists.loc[3, 3].all()
    yield Claim("Section 6.2", "CVaR, three risks", paper, ours, verdict(holds), 6)
    needy = exists.columns[~exists.loc[3, 2]].tolist()
    subject, holds = "Orderings that need m = 3", needy == ["concordance"]
    yield Claim("Section 6.2", subject, "concordance", ", ".join(needy), verdict(holds), 6)
