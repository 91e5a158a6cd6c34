"""Write the reproduction table, and the headline numbers as DVC metrics."""

import json

import pandas as pd

from compendium.files import ROOT, write, write_csv
from compendium.report import numerics, theory
from compendium.report.claim import table

SECTIONS = {
    "Section 5.2: the hurricane example": (numerics.hurricane_bound, numerics.hurricane_inputs),
    "Section 3: the lower bound": (theory.value_function, theory.schemes),
    "Section 4: the upper bound": (theory.upper_bound,),
    "Section 5: formulations and times": (numerics.matrices, numerics.timings),
    "Section 6: orderings": (theory.two_risks, theory.counterexamples),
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
    hurricane = table("runs/hurricane", "side")[:2][figures]
    misses = table("errata_misses").query("n > 2").groupby("scheme")[["runs", "missed"]].sum()
    return {
        "hurricane": hurricane.to_dict("index"),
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
