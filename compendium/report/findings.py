"""The figures on the report's front page, read from the tables that the pipeline wrote."""

from typing import Any

from compendium.exhibits import timing_tables
from compendium.exhibits.hurricane_tables import PAPERS
from compendium.exhibits.outputs import outwards
from compendium.report.claim import MEANINGS, table


def findings() -> dict[str, Any]:
    low, true = table("runs/hurricane").iloc[0], table("runs/hurricane_true").iloc[0]
    misses = table("errata_misses").query("n > 2 and scheme != 'certified'")
    claims = table("reproduction")
    counts = claims.verdict.value_counts()
    return {
        "low": low,
        "is_papers_case": (low.m, low.alpha) == (PAPERS["m"], PAPERS["alpha"]),
        "bracket": outwards((low.bracket_low, low.bracket_high)),
        "true_lower": outwards(true[["lower_from", "lower_to"]] / 1e6, 2),
        "true_upper": outwards(true[["upper_from", "upper_to"]] / 1e6, 2),
        "misses": misses.agg({"missed": "sum", "runs": "sum", "worst_percent": "max"}),
        "script": table("errata_authors_script"),
        "machine": timing_tables.machine("hurricane").partition(";")[0],
        "verdicts": [
            (name, counts[name], text) for name, text in MEANINGS.items() if name in counts
        ],
        "sections": claims.groupby("section", sort=False),
    }
