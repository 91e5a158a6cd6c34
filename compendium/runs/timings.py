"""Time the paper's schemes on random instances, for Tables 5.1 to 5.4.

A machine's speed drifts, so two times are compared only if they were taken close together. All
tables are therefore timed at once: one m at a time, one instance at a time, in shuffled order.
"""

import os
import random
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import product
from math import inf
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from compendium.files import RUNS, parameters, write, write_csv
from compendium.runs.machine import hardware
from compendium.runs.stopwatch import DONE, NOT_RUN, time_one
from compendium.runs.sweep import Row, journal_of, sweep

Table = dict[str, Any]
PAPER_SIZE = {"instances": 30, "limit": 900, "budget": inf}


class Cell(NamedTuple):
    """One method at one setting, on one size of grid."""

    scheme: str
    route: str
    side: str
    alpha: float
    epsilon: float
    n: int
    m: int

    @property
    def series(self) -> tuple[object, ...]:
        """All but m."""
        return self[:-1]


def cells_of(table: Table, *, gurobi: bool = False, paper_size: bool = False) -> list[Cell]:
    routes = table["routes"] + (table["gurobi_routes"] if gurobi else [])
    methods = [*product(table["schemes"], routes), *table.get("also", {}).items()]
    return [
        Cell(scheme, route, table["side"], n=sizes["n"], m=m, **setting)
        for sizes in table["grid"]
        for m in sizes["m"] + (sizes.get("at_paper_size", []) if paper_size else [])
        for (scheme, route), setting in product(methods, table["settings"])
    ]


def time_tables(
    tables: dict[str, list[Cell]],
    instances: int,
    limit: float,
    budget: float = inf,
    executor: Executor | None = None,
    journal: Path | None = None,
) -> dict[str, pd.DataFrame]:
    """Time each series on ever larger grids, until an instance does not finish in `limit`.

    A cell that several tables share is timed once.
    """
    run = partial(sweep, partial(time_one, limit=limit), executor=executor, journal=journal)
    cells = sorted({cell for table in tables.values() for cell in table})
    found = {cell: [cell._asdict() | {"seed": 0, "status": NOT_RUN}] for cell in cells}
    given_up: set[tuple[object, ...]] = set()
    for m in sorted({cell.m for cell in cells}):
        going = [cell for cell in cells if cell.m == m and cell.series not in given_up]
        found |= _time_together(going, instances, budget, run)
        given_up |= {cell.series for cell in going for row in found[cell] if row["status"] != DONE}
    return {
        name: pd.DataFrame(row | {"limit": limit} for cell in table for row in found[cell])
        for name, table in tables.items()
    }


def _time_together(
    cells: list[Cell], instances: int, budget: float, run: Callable[[list[Row]], list[Row]]
) -> dict[Cell, list[Row]]:
    """Time each cell's first instance. Its time decides how many fit into `budget` seconds."""
    found: dict[Cell, list[Row]] = {cell: [] for cell in cells}

    def time_rounds(rounds: dict[int, list[Cell]]) -> None:
        order = [
            (cell, seed)
            for seed, due in rounds.items()
            for cell in random.Random(seed).sample(due, len(due))
        ]
        rows = run([cell._asdict() | {"seed": seed} for cell, seed in order])
        for (cell, _), row in zip(order, rows, strict=True):
            found[cell].append(row)

    time_rounds({0: cells})
    pace = {cell: first["seconds"] for cell, [first] in found.items() if first["status"] == DONE}
    time_rounds(
        {
            seed: [cell for cell in pace if (seed + 1) * pace[cell] <= budget]
            for seed in range(1, instances)
        }
    )
    return found


@contextmanager
def workers(count: int) -> Iterator[tuple[Executor, str]]:
    """Yield an executor and its description: Dask if the environment names a scheduler."""
    if address := os.environ.get("DASK_SCHEDULER_ADDRESS"):
        from distributed import Client

        with Client(address) as client:
            yield client.get_executor(pure=False), "on a Dask cluster"
    else:
        with ProcessPoolExecutor(count, get_context("spawn")) as pool:
            yield pool, f"{count} at a time"


def main() -> None:
    settings = parameters()["timings"]
    switches = {name: settings[name] for name in ("gurobi", "paper_size")}
    effort = PAPER_SIZE if settings["paper_size"] else {name: settings[name] for name in PAPER_SIZE}
    tables = {name: cells_of(table, **switches) for name, table in settings["tables"].items()}
    with journal_of("timings") as journal, workers(settings["workers"]) as (executor, where):
        timed = time_tables(tables, **effort, executor=executor, journal=journal)
        for name, runs in timed.items():
            write_csv(RUNS / f"{name}.csv", runs, digits=10)
        write(RUNS / "timings.machine.txt", f"{hardware()}; the cells ran {where}\n")


if __name__ == "__main__":
    main()
