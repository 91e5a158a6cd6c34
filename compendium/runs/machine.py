"""How one solve is measured, and on what."""

import os
import platform
import re
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

import psutil

from compendium.runs.sweep import Row
from cvarlib import Bound, lower_bound, upper_bound

BOUNDS = {"lower": lower_bound, "upper": upper_bound}


def hardware() -> str:
    """Describe the processor, the memory and the numerical libraries in one line."""
    listing = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "highspy"))
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}"
    )


def fresh_processes() -> ProcessPoolExecutor:
    """Run one cell at a time, each in a new process, so that its peak memory is its own."""
    return ProcessPoolExecutor(1, max_tasks_per_child=1)


def peak_mb() -> int:
    """Return the most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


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
