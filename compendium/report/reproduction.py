"""Write the reproduction table, and the headline numbers as DVC metrics."""

import json

import pandas as pd

from compendium.files import ROOT, write, write_csv
from compendium.report import hurricane, numerics, orderings, theory
from compendium.report.claim import table

SECTIONS = {
    "Section 5.2: the hurricane example": (hurricane.bound, hurricane.inputs, hurricane.times),
    "Sections 2 and 3: the lower bound": (
        theory.model,
        theory.convexity,
        theory.random_value_functions,
        theory.segments,
        theory.epigraph_scheme,
        theory.lp_counts,
    ),
    "Section 4: the upper bound": (theory.upper_bound,),
    "Section 5: formulations and times": (
        numerics.small_matrices,
        numerics.hurricane_matrices,
        numerics.rankings,
        numerics.overheads,
    ),
    "Section 6: orderings": (orderings.two_risks, orderings.even_and_odd, orderings.concordance),
}


def claims() -> pd.DataFrame:
    return pd.DataFrame(
        claim._asdict() | {"section": section}
        for section, parts in SECTIONS.items()
        for part in parts
        for claim in part()
    )


def metrics(judged: pd.DataFrame) -> dict[str, object]:
    figures = ["m", "alpha", "value", "bracket_low", "bracket_high", "t", "gap", "seconds"]
    bounds = table("runs/hurricane", "side")[:2][figures]
    misses = table("errata_misses", ["risks", "scheme"]).loc["more"][["runs", "missed"]]
    return {
        "hurricane": bounds.to_dict("index"),
        "true_hurricane": table("runs/hurricane_true").iloc[0].to_dict(),
        "misses": misses.to_dict("index"),
        "claims": judged.verdict.value_counts().to_dict(),
    }


def main() -> None:
    judged = claims()
    write_csv(ROOT / "data" / "reproduction.csv", judged)
    write(ROOT / "data" / "metrics.json", json.dumps(metrics(judged), indent=2) + "\n")


if __name__ == "__main__":
    main()
