"""What the stages that solve on a grid have in common."""

from compendium.runs.machine import peak_mb
from compendium.runs.sweep import Row
from cvarlib import Bound, lower_bound, upper_bound

BOUNDS = {"lower": lower_bound, "upper": upper_bound}


def describe(bound: Bound, seconds: float) -> Row:
    """Verify a bound, and return its figures with the peak memory of this process."""
    peak = peak_mb()
    bound.verify()
    return {
        "value": bound.value,
        "bracket_low": bound.bracket[0],
        "bracket_high": bound.bracket[1],
        "t": bound.t,
        "gap": bound.gap,
        "certified": bound.certified,
        "lp_count": bound.lp_count,
        "seconds": round(seconds, 3),
        "peak_mb": peak,
    }
