"""Time the paper's schemes on random instances, for one of Tables 5.1 to 5.4."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from itertools import product
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

from compendium.files import RUNS, parameters, write, write_csv
from compendium.runs.machine import hardware
from compendium.runs.stopwatch import DONE, NOT_RUN, time_one
from compendium.runs.sweep import Row, journal_of, sweep

PAPER_SIZE = {"instances": 30, "limit": 900, "budget": inf}


def series(table: dict[str, Any], *, gurobi: bool) -> list[Row]:
    """List what a table varies, apart from the instance."""
    routes = table["routes"] + (table["gurobi_routes"] if gurobi else [])
    methods = [*product(table["schemes"], routes)]
    methods += [("certified", "auto")] if table["certified"] else []
    return [
        {"scheme": scheme, "route": route, "side": table["side"], **setting}
        for scheme, route in methods
        for setting in table["settings"]
    ]


def time_table(
    table: dict[str, Any],
    instances: int,
    limit: float,
    budget: float = inf,
    *,
    gurobi: bool = False,
    executor: Executor | None = None,
    journal: Path | None = None,
) -> pd.DataFrame:
    """Time each series on ever larger grids, until an instance does not finish in `limit`."""
    run = partial(sweep, time_one, executor=executor, journal=journal)
    rows: list[Row] = []
    for sizes in table["grid"]:
        going, given_up = series(table, gurobi=gurobi), list[Row]()
        for m in sorted(sizes["m"]):
            size = {"n": sizes["n"], "m": m, "seed": 0, "limit": limit}
            rows += [one | size | {"status": NOT_RUN} for one in given_up]
            timed = _time_cells([one | size for one in going], instances, budget, run)
            failed = [row for row in timed if row["status"] != DONE]
            given_up += [one for one in going if any(one.items() <= row.items() for row in failed)]
            going = [one for one in going if one not in given_up]
            rows += timed
    return pd.DataFrame(rows)


def _time_cells(
    cells: list[Row], instances: int, budget: float, run: Callable[[list[Row]], list[Row]]
) -> list[Row]:
    """Time each cell's first instance. Its time decides how many fit into `budget` seconds."""
    firsts = run(cells)
    others = [
        cell | {"seed": seed}
        for cell, first in zip(cells, firsts, strict=True)
        for seed in range(1, instances)
        if first["status"] == DONE and (seed + 1) * first["seconds"] <= budget
    ]
    return firsts + run(others)


@contextmanager
def cluster() -> Iterator[Executor | None]:
    """Use the Dask scheduler that the environment names, if it names one."""
    if address := os.environ.get("DASK_SCHEDULER_ADDRESS"):
        from distributed import Client

        with Client(address) as client:
            yield client.get_executor(pure=False)
    else:
        yield None


def main(name: str) -> None:
    everything = parameters()
    effort = everything["timings"]
    effort |= PAPER_SIZE if effort.pop("paper_size") else {}
    with journal_of(name) as journal, cluster() as executor:
        timings = time_table(everything[name], **effort, executor=executor, journal=journal)
        write_csv(RUNS / f"{name}.csv", timings, digits=10)
        write(
            RUNS / f"{name}.machine.txt",
            hardware() + "; the cells ran on a Dask cluster" * bool(executor) + "\n",
        )


if __name__ == "__main__":
    main(sys.argv[1])
