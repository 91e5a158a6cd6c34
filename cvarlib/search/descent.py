"""Find a good law quickly, by a secant search for a level point of val. This proves nothing."""

from typing import NamedTuple

import numpy as np

from cvarlib.lp.engine import Engine, Estimate
from cvarlib.search.incumbent import Incumbent

MAX_LPS = 8


class Probe(NamedTuple):
    t: float
    slope: float


def descend(record: Incumbent, engine: Engine, t: float, near: Estimate | None) -> Estimate | None:
    """Offer `record` the best laws for a series of thresholds from t on. Return the last."""
    probes: list[Probe] = []
    for remaining in reversed(range(MAX_LPS)):
        cost, step = record.losses.premium(t, record.alpha), 0.0
        above, (low, high) = cost > 0, record.window
        for estimate in record.solve(engine, cost, record.allowed / 6, near):
            near, var = estimate, record.losses.tail(estimate.pmf, record.alpha)[0]
            probe = Probe(t, 1 - estimate.pmf.sum(where=above) / (1 - record.alpha))
            proposed = float(np.clip(t + _next_step(probe, var, probes), low, high)) - t
            promise = min(abs(probe.slope * proposed) / 2, (high - low) / 100)
            # Leave this LP as soon as moving on promises more than finishing it.
            if remaining and promise > max(estimate.gap, record.allowed / 3):
                probes.append(probe)
                step = proposed
                break
        if near is not None:
            record.offer(near.pmf)
        if not step or record.closed:
            break
        t += step
    return near


def _next_step(here: Probe, var: float, earlier: list[Probe]) -> float:
    """Interpolate if a probe lies beyond the level point; else extrapolate, with caution."""
    if var == here.t:
        return 0.0
    beyond = [p for p in earlier if p.slope * here.slope < 0 and (p.t - here.t) * here.slope < 0]
    if beyond:
        other = min(beyond, key=lambda probe: abs(probe.t - here.t))
        share = float(np.clip(here.slope / (here.slope - other.slope), 0.1, 0.9))
        return share * (other.t - here.t)
    if not earlier:
        return 4 * (var - here.t)
    last = earlier[-1]
    flattening = max(abs(last.slope) - abs(here.slope), abs(here.slope) / 3, 1e-300)
    return -here.slope / flattening * abs(here.t - last.t)
