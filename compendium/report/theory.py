"""The claims of Sections 3, 4 and 6, judged by the tables that the notebooks wrote."""

from collections.abc import Iterator
from fractions import Fraction

from compendium.report.claim import CONSEQUENCE, REFUTED, SLIP, Claim, table, verdict


def value_function() -> Iterator[Claim]:
    checks = table("value_function_checks").sum()
    for where, subject, paper, column in (
        ("Theorem 3.1", "Where val is least", "within the totals", "rises away from the totals"),
        ("Proposition 3.1", "val between two totals", "concave", "concave between totals"),
    ):
        ours = f"confirmed on {checks[column]} of {checks.instances} random instances"
        holds = checks[column] == checks.instances
        yield Claim(where, subject, paper, ours, verdict(holds, REFUTED), 2)

    coins = table("errata_coins").map(Fraction)
    is_convex = coins.dual[1] <= (coins.primal[0] + coins.primal[2]) / 2
    ours = "three coins give " + ", ".join(f"val({r.t}) = {r.dual}" for r in coins.itertuples())
    yield Claim("Theorem 3.2", "The shape of val", "convex", ours, verdict(is_convex, REFUTED), 7)

    linear = checks["linear between totals"]
    ours = f"linear on {linear} of {checks.instances} random instances"
    result = verdict(linear == checks.instances, CONSEQUENCE)
    yield Claim("Theorem 3.2", "val between two totals", "linear", ours, result, 2)

    trap = table("errata_trap", "t")["27 val(t)"]
    has_bump = trap["23/2"] > max(trap["11"], trap["13"])
    paper = "local minima and cross-overs do not occur"
    ours = "both occur for three small risks" if has_bump else "none found"
    result = verdict(not has_bump, CONSEQUENCE)
    yield Claim("Figures 3.1, 3.2", "Sketches of val", paper, ours, result, 2)


def schemes() -> Iterator[Claim]:
    counts = table("lp_counts")
    right = counts.naive == counts.m**counts.n
    ours, result = f"confirmed on {right.sum()} of {len(right)} grids", verdict(right.all())
    yield Claim("Section 3.4.1", "LPs of the naive scheme", "one per cell", ours, result, 2)

    misses = table("errata_misses").query("scheme != 'certified'")
    two, more = misses[misses.n == 2], misses[misses.n > 2]
    ours = f"for two risks, {two.missed.sum()} misses in {two.runs.sum()} runs"
    paper, holds = "close in on the minimum of a convex val", two.missed.sum() == 0
    yield Claim("Figure 3.3", "Tangents", paper, ours, verdict(holds), 2)
    ours = (
        f"for three and four risks, {more.missed.sum()} misses in {more.runs.sum()} runs, "
        f"by up to {more.worst_percent.max():.1f}%"
    )
    paper, holds = "finds the lower bound", more.missed.sum() == 0
    yield Claim("Section 3.4.2", "Epigraph scheme", paper, ours, verdict(holds, CONSEQUENCE), 7)

    used, limits = counts["midpoint steps"], counts["limit for halving"]
    ours = f"{used.mean():.0f} on average, where the paper's formula allows {limits.mean():.0f}"
    holds = (used - 2 <= limits).all()  # the paper does not count the two ends
    paper = "logarithmic in the precision"
    yield Claim("Section 3.4.2", "LPs when halving", paper, ours, verdict(holds), 2)

    slips = table("errata_section_3_4_2", "quantity").value
    slope, limit = slips["slope beyond the greatest total"], slips["alpha / (1 - alpha)"]
    ours = f"reaches {slope:g} at α = {limit / (1 + limit):.2f}, where that limit is {limit:.2f}"
    result = verdict(slope <= limit, SLIP)
    yield Claim("Section 3.4.2", "The slope of val", "at most α / (1 − α)", ours, result, 7)


def upper_bound() -> Iterator[Claim]:
    points, is_convex = table("upper_convexity").iloc[0]
    ours = f"{'convex' if is_convex else 'not convex'} across {points} thresholds"
    yield Claim(
        "Proposition 4.1",
        "The upper value function",
        "convex",
        ours,
        verdict(is_convex, REFUTED),
        4,
    )

    agreement = table("upper_agreement").sum()
    agreeing, instances = agreement["agree to 1e-8"], agreement.instances
    ours = f"agrees with two other methods on {agreeing} of {instances} instances"
    yield Claim("Theorem 4.1", "Upper bound", "one LP", ours, verdict(agreeing == instances), 4)

    laws = table("law_recovery")
    holds = laws[laws.premium == laws.premium.max()].CVaR.nunique() == 1
    ours = f"laws of CVaR {laws.CVaR.max():g} and {laws.CVaR.min():g} both do; use the LP's dual"
    paper = "any law with the greatest premium at the best t"
    yield Claim("Section 4", "The worst-case law", paper, ours, verdict(holds, SLIP), 4)


def two_risks() -> Iterator[Claim]:
    papers = {
        "Proposition 6.1": ("Summation by parts", "an identity"),
        "Lemma 6.1": ("Cdf and survival orders, two risks", "they are equivalent"),
        "Theorem 6.1": ("CVaR, two risks", "grows with the cdf"),
    }
    for result, trials, held in table("section_6_checks").itertuples(index=False):
        ours = f"confirmed in fractions on {held} of {trials} random cases"
        yield Claim(result, *papers[result], ours, verdict(held == trials, REFUTED), 6)

    sums = table("mixed_differences", "t").difference
    paper, ours = (
        "holds at t = 0, fails at t = 1",
        f"the signed sums over the cube are {sums[0]} and {sums[1]}",
    )
    where, holds = "Figures 6.1, 6.2; Table 6.1", sums[0] >= 0 > sums[1]
    yield Claim(where, "Rectangle inequality, three risks", paper, ours, verdict(holds), 6)


def counterexamples() -> Iterator[Claim]:
    for number, greater in (("6.2", "first"), ("6.3", "second")):
        rows = table(f"table_{number.replace('.', '_')}")
        right = rows.ordered & rows["uniform marginals"] & (rows.greater == greater)
        paper, ours = f"the {greater} CVaR is greater", f"confirmed in {right.sum()} of 3 rows"
        yield Claim(
            f"Table {number}", "Ordered pairs", paper, ours, verdict(right.all(), REFUTED), 6
        )

    found = table("table_6_2").loc[0, ["first CVaR", "second CVaR"]].map(Fraction).tolist()
    holds = found == [61 + Fraction(2, 3), 61 + Fraction(5, 9)]
    ours = " and ".join(f"{x // 1} {x % 1}" for x in found)
    yield Claim("Section 6.2", "CVaRs at 0.1", "61 2/3 and 61 5/9", ours, verdict(holds), 6)
    levels = table("crossings").query("pair == 'Even and odd'")["crosses at alpha"].tolist()
    ours = ", ".join(levels)
    yield Claim(
        "Section 6.2", "The level where they cross", "0.5", ours, verdict(levels == ["1/2"]), 6
    )

    rows = table("table_6_4", "ordering")
    printed = rows.loc["concordance"]
    ours = f"{printed.greater.iloc[0]} is greater at 0.5, {printed.greater.iloc[1]} at 0.9"
    holds = printed.greater.tolist() == ["first", "second"]
    yield Claim(
        "Table 6.4", "CVaRs", "first is greater at 0.5, second at 0.9", ours, verdict(holds), 6
    )
    ours = " and ".join(rows.index[rows.ordered].unique()) + "; the LP finds a concordant pair"
    holds = printed.ordered.all()
    yield Claim(
        "Table 6.4", "Ordering of the pair", "concordance", ours, verdict(holds, REFUTED), 7
    )

    exists = table("counterexample_search", ["n", "m"]) != "none"
    ours = f"counterexamples found for {exists.loc[3, 3].sum()} of the 4"
    paper, holds = "respects none of four orderings", exists.loc[3, 3].all()
    yield Claim("Section 6.2", "CVaR, three risks", paper, ours, verdict(holds), 6)
    needy = exists.columns[~exists.loc[3, 2]].tolist()
    subject, holds = "Orderings that need m = 3", needy == ["concordance"]
    yield Claim("Section 6.2", subject, "concordance", ", ".join(needy), verdict(holds), 6)
