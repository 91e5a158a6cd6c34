"""Bracket both bounds of the example of Section 5.2 for the Pareto risks themselves."""

import time
from typing import Any

import pandas as pd

import cvarlib
from compendium.examples import hurricane_risks
from compendium.files import RUNS, parameters, write_csv
from compendium.runs.machine import peak_mb

SAVED = RUNS / "hurricane_true.npz"
ASSUMPTION: dict[str, Any] = {"lower": "independence", "upper": cvarlib.groups([0], [1, 2])}


def main() -> None:
    """The time is that of the whole call."""
    settings = parameters()
    alpha, rtol = settings["hurricane"]["alpha"], settings["true_hurricane"]["rtol"]
    assess, started = cvarlib.assess, time.monotonic()
    result = assess(hurricane_risks(), alpha, rtol=rtol, **ASSUMPTION)
    seconds = round(time.monotonic() - started, 3)
    row = {"alpha": alpha, "rtol": rtol, "seconds": seconds, "peak_mb": peak_mb()}
    for bound in (result.levels[0].lower, result.levels[0].upper):
        row[f"{bound.side}_from"], row[f"{bound.side}_to"] = bound.bracket
        row[f"{bound.side}_seconds"] = round(bound.seconds, 3)
    result.save(SAVED)
    write_csv(SAVED.with_suffix(".csv"), pd.DataFrame([row]), digits=None)


if __name__ == "__main__":
    main()
