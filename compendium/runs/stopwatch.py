"""Time one of the paper's schemes on one random instance. Dask workers import this module."""

import gc
import time
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

import cvarlib
from compendium.examples import random_instance
from compendium.runs.solves import BOUNDS
from compendium.runs.sweep import Row
from cvarlib.core.constraints import Constraints
from cvarlib.lp.automatic import load_engine
from cvarlib.lp.engine import Engine
from cvarlib.paper import Epigraph, Route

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


def timed_instance(n: int, m: int, seed: int) -> cvarlib.Problem:
    """Under a comonotone ceiling the upper bound is known, so we take one that binds."""
    risks = random_instance(n, m, seed).marginals
    return cvarlib.Problem(risks, lower=cvarlib.independence, upper=cvarlib.clayton(1.0))


def parse_route(route: str) -> Route:
    """Read a solver, an interface and a form. "barrier" is the interior-point method of HiGHS."""
    solver, interface, form = route.split()
    if solver == "barrier":
        return Route("highs", interface, form, highs_options={"solver": "ipx"})
    return Route(solver, interface, form)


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
    """Solve one instance on one thread. `route` is "auto", or as `parse_route` reads it."""
    _warm_up()
    options: dict[str, Any] = {"time_limit": limit, "progress": False}
    timed = None
    if route == "auto":
        load_engine()
    else:
        timed = TimedRoute(parse_route(route))
        # The paper's text and its authors' script both halve the interval.
        options["method"] = Epigraph("midpoint", epsilon) if scheme == "epigraph" else scheme
        options["solver"] = timed.route if scheme == "embedding" else timed
    problem = timed_instance(n, m, seed)
    try:
        with threadpool_limits(1):
            bound = BOUNDS[side](problem, alpha, max(epsilon, 1e-7), **options)
    except (cvarlib.SolverError, ValueError) as error:
        if "licence" not in str(error) and "memory" not in str(error):
            raise
        return {
            "status": "no licence" if isinstance(error, cvarlib.SolverError) else "out of memory"
        }
    if bound.seconds >= limit:
        return {"status": OVER}
    bound.verify()
    return {
        "status": DONE,
        "value": bound.value,
        "comonotone": problem.cvar(problem.law(cvarlib.comonotone), alpha),
        "certified": bound.certified,
        "lp_count": bound.lp_count,
        "seconds": round(bound.seconds, 4),
        "build_seconds": round(timed.seconds, 4) if timed and timed.seconds else None,
    }


@cache
def _warm_up() -> None:
    """Keep out of the timings the loading of solvers, and the collector's walks through them."""
    for route in (Route("clarabel", "cvx"), Route("highs", "cvx")):
        BOUNDS["lower"](timed_instance(2, 2, 0), 0.5, method="naive", solver=route)
    gc.freeze()
