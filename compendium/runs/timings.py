"""Time the paper's schemes on random instances, for one of Tables 5.1 to 5.4."""

import gc
import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from compendium.examples import random_instance
from compendium.files import RUNS, parameters, write, write_csv
from compendium.runs.machine import BOUNDS, hardware
from compendium.runs.sweep import Row, journal_of, sweep
from cvarlib import SolverError
from cvarlib.core.constraints import Constraints
from cvarlib.lp.engine import Engine
from cvarlib.paper import Epigraph, Route

PAPER_SIZE = {"instances": 30, "limit": 900}
DONE, OVER, NOT_RUN = "done", "over the limit", "not run"


@dataclass
class TimedRoute:
    """A route that notes how long it takes to build its model."""

    route: Route
    seconds: float = 0.0

    def __call__(self, constraints: Constraints, deadline: float) -> Engine:
        started = time.monotonic()
        engine = self.route(constraints, deadline)
        self.seconds = time.monotonic() - started
        return engine


def time_one(
    scheme: str,
    route: str,
    side: str,
    alpha: float,
    epsilon: float,
    n: int,
    m: int,
    seed: int,
    limit: float,
) -> Row:
    """Solve one instance. `route` is "auto", or a `Route` as in "highs direct sparse"."""
    _warm_up()
    options: dict[str, Any] = {"time_limit": limit, "progress": False}
    timed = None
    if route != "auto":
        solver, interface, form = route.split()
        timed = TimedRoute(Route(solver, interface, form))
        options["method"] = Epigraph(epsilon=epsilon) if scheme == "epigraph" else scheme
        options["solver"] = timed.route if scheme == "embedding" else timed
    try:
        bound = BOUNDS[side](random_instance(n, m, seed), alpha, max(epsilon, 1e-7), **options)
    except (SolverError, ValueError) as error:
        if "licence" not in str(error) and "memory" not in str(error):
            raise
        return {"status": "no licence" if isinstance(error, SolverError) else "out of memory"}
    if bound.seconds >= limit:
        return {"status": OVER}
    bound.verify()
    return {
        "status": DONE,
        "value": bound.value,
        "certified": bound.certified,
        "lp_count": bound.lp_count,
        "seconds": round(bound.seconds, 4),
        "build_seconds": round(timed.seconds, 4) if timed and timed.seconds else None,
    }


@cache
def _warm_up() -> None:
    """Keep out of the timings the loading of solvers, and the collector's walks through them."""
    for route in (Route("clarabel", "cvx"), Route("highs", "cvx")):
        BOUNDS["lower"](random_instance(2, 2, 0), 0.5, method="naive", solver=route)
    gc.freeze()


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
    *,
    gurobi: bool = False,
    executor: Executor | None = None,
    journal: Path | None = None,
) -> pd.DataFrame:
    """Time each series on ever larger grids, until one of them defeats it."""
    rows: list[Row] = []
    for sizes in table["grid"]:
        going, given_up = series(table, gurobi=gurobi), list[Row]()
        for m in sorted(sizes["m"]):
            draws = [{"n": sizes["n"], "m": m, "seed": s, "limit": limit} for s in range(instances)]
            rows += [one | draw | {"status": NOT_RUN} for one, draw in product(given_up, draws)]
            timed = sweep(time_one, [a | b for a, b in product(going, draws)], executor, journal)
            failed = [row for row in timed if row["status"] != DONE]
            given_up += [one for one in going if any(one.items() <= row.items() for row in failed)]
            going = [one for one in going if one not in given_up]
            rows += timed
    return pd.DataFrame(rows)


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
        write(RUNS / f"{name}.machine.txt", ("a Dask cluster" if executor else hardware()) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
