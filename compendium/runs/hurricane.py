"""Solve the example of Section 5.2, on the paper's grid and on coarser ones."""

import time
from concurrent.futures import Executor
from itertools import product
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from compendium.examples import hurricane
from compendium.files import RUNS, parameters, write, write_csv
from compendium.runs.machine import BOUNDS, describe, fresh_processes, hardware
from compendium.runs.sweep import Row, journal_of, sweep


class Solution(NamedTuple):
    """`bounds` has a row for each m, rule and side; the first two are the paper's case.

    `densities` holds, for these two, the joint law of Miami (rows) and Houston (columns), relative
    to independence. The bounds fix the other two pairs.
    """

    bounds: pd.DataFrame
    densities: pd.DataFrame


def solve_one(
    m: int, rule: Literal["midpoint", "mean"], side: str, alpha: float, rtol: float
) -> Row:
    started = time.monotonic()
    bound = BOUNDS[side](hurricane(m, rule), alpha, rtol)
    row = describe(bound, time.monotonic() - started)
    return row | {"density": np.round(m * m * np.asarray(bound.pmf).sum(axis=0), 3).tolist()}


def solve(
    m: int,
    alpha: float,
    rtol: float,
    study_m: list[int],
    study_rtol: float,
    executor: Executor | None = None,
    journal: Path | None = None,
) -> Solution:
    """Solve at m to `rtol`. For the study of convergence, solve the rest to `study_rtol`."""
    sizes = [m, *sorted(size for size in study_m if size < m)]
    cells = [
        {"m": size, "rule": rule, "side": side, "alpha": alpha}
        | {"rtol": rtol if (size, rule) == (m, "midpoint") else study_rtol}
        for rule, size, side in product(("midpoint", "mean"), sizes, BOUNDS)
    ]
    rows = sweep(solve_one, cells, executor, journal)
    densities = pd.concat({row["side"]: pd.DataFrame(row["density"]) for row in rows[:2]})
    return Solution(pd.DataFrame(rows).drop(columns="density"), densities.droplevel(1))


def stored_or_solved(m: int | None, alpha: float | None) -> Solution:
    """Read the stage's results, or solve now if they are for another m or alpha than is asked."""
    bounds = pd.read_csv(RUNS / "hurricane.csv")
    stored = {"m": int(bounds.m[0]), "alpha": float(bounds.alpha[0])}
    asked = stored | {name: x for name, x in (("m", m), ("alpha", alpha)) if x is not None}
    if asked != stored:
        return solve(**parameters()["hurricane"] | asked)
    return Solution(bounds, pd.read_csv(RUNS / "hurricane_laws.csv", index_col="side"))


def main() -> None:
    with journal_of("hurricane") as journal, fresh_processes() as executor:
        bounds, densities = solve(**parameters()["hurricane"], executor=executor, journal=journal)
        write_csv(RUNS / "hurricane.csv", bounds)
        write_csv(RUNS / "hurricane_laws.csv", densities.reset_index(names="side"))
        write(RUNS / "hurricane.machine.txt", hardware() + "\n")


if __name__ == "__main__":
    main()
