"""Time the certified search, beside the paper's sparse epigraph scheme on HiGHS."""

import time
from typing import Any

import pandas as pd

from compendium.examples import hurricane, lognormal
from compendium.files import RUNS, parameters, write, write_csv
from compendium.runs.machine import BOUNDS, describe, fresh_processes, hardware
from compendium.runs.sweep import Row, journal_of, sweep
from cvarlib.paper import Route

# HiGHS at its fastest on these LPs. Its other interior-point code and its simplex are slower.
BASELINE = Route(
    highs_options={
        "solver": "hipo",
        "run_crossover": "off",
        "threads": 2,
        "primal_feasibility_tolerance": 1e-7,
        "dual_feasibility_tolerance": 1e-7,
    }
)


def measure(
    example: str, n: int, m: int, side: str, rtol: float, method: str, limit: float | None
) -> Row:
    """Time the whole call, from the distributions to the result."""
    options: dict[str, Any] = {"time_limit": limit}
    if method == "baseline":
        options |= {"method": "epigraph", "solver": BASELINE}
    started = time.monotonic()
    problem, alpha = (
        (hurricane(m), 0.8) if example == "hurricane" else (lognormal(n, m, example), 0.95)
    )
    bound = BOUNDS[side](problem, alpha, rtol, **options)
    is_stopped = limit is not None and bound.seconds >= limit
    return describe(bound, time.monotonic() - started) | {"stopped": is_stopped}


def cells(settings: dict[str, Any]) -> list[Row]:
    listed = []
    for case in settings["cases"] + (settings["full_cases"] if settings["full"] else []):
        methods = {"certified": None} | (
            {"baseline": settings["baseline_limit"]} if case.get("baseline") else {}
        )
        listed += [
            {"example": case["example"], "n": case.get("n", 3), "m": m, "side": side}
            | {"rtol": case["rtol"], "method": method, "limit": limit}
            for m in case["m"]
            for side in ([case["side"]] if "side" in case else BOUNDS)
            for method, limit in methods.items()
        ]
    return listed


def main() -> None:
    with journal_of("benchmark") as journal, fresh_processes() as executor:
        rows = sweep(measure, cells(parameters()["benchmark"]), executor, journal)
        write_csv(RUNS / "benchmark.csv", pd.DataFrame(rows))
        write(RUNS / "benchmark.machine.txt", hardware() + "\n")


if __name__ == "__main__":
    main()
