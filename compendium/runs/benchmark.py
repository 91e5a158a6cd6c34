"""Time the certified search, beside the paper's sparse epigraph scheme on HiGHS."""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import cvarlib
from compendium.examples import hurricane, lognormal
from compendium.files import RUNS, parameters, write, write_csv
from compendium.runs.machine import fresh_processes, hardware
from compendium.runs.solves import BOUNDS, describe
from compendium.runs.sweep import Row, journal_of, sweep
from cvarlib import Marginal, Problem
from cvarlib.lp.automatic import load_engine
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
    problem, alpha = _case(example, n, m)
    bound = BOUNDS[side](problem, alpha, rtol, **options)
    is_stopped = limit is not None and bound.seconds >= limit
    return describe(bound, time.monotonic() - started) | {"stopped": is_stopped}


def _case(example: str, n: int, m: int) -> tuple[Problem, float]:
    if example == "hurricane":
        return hurricane(m), 0.8
    if example == "nothing assumed":
        return Problem([Marginal.from_distribution(stats.expon(), m, "mean")] * n), 0.9
    risks = [Marginal.from_distribution(stats.lognorm(0.8), m)] * n
    if example == "two bands":
        lower, upper = cvarlib.band(cvarlib.clayton(1), 0.002)
        return Problem(risks, lower, upper, survival_lower=lower, survival_upper=upper), 0.95
    if example == "gaussian matrix":  # nearly all of its time is the set-up
        matrix = np.where(np.eye(n), 1, 0.4)
        matrix[0, 1] = matrix[1, 0] = 0.7
        return Problem(risks, cvarlib.gaussian(matrix)), 0.95
    return lognormal(n, m, example), 0.95


def cells(settings: dict[str, Any]) -> list[Row]:
    listed = []
    for case in settings["cases"]:
        methods = {"certified": case.get("limit")}
        if case.get("baseline"):
            methods["baseline"] = settings["baseline_limit"]
        listed += [
            {"example": case["example"], "n": case.get("n", 3), "m": m, "side": side}
            | {"rtol": case["rtol"], "method": method, "limit": limit}
            for m in case["m"]
            for side in ([case["side"]] if "side" in case else BOUNDS)
            for method, limit in methods.items()
        ]
    return listed


def main() -> None:
    with journal_of("benchmark") as journal, fresh_processes(load_engine) as executor:
        rows = sweep(measure, cells(parameters("benchmarks.yaml")["benchmark"]), executor, journal)
        write_csv(RUNS / "benchmark.csv", pd.DataFrame(rows), digits=None)
        write(RUNS / "benchmark.machine.txt", hardware() + "\n")


if __name__ == "__main__":
    main()
