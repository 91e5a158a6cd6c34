"""The machine that a stage runs on, and the memory that it takes there."""

import os
import platform
import re
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

import psutil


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


def fresh_processes(
    prepare: Callable[[], None] | None = None, workers: int = 1
) -> ProcessPoolExecutor:
    """Run each cell in a new process, after `prepare`, so that its peak memory is its own."""
    return ProcessPoolExecutor(workers, initializer=prepare, max_tasks_per_child=1)


def peak_mb() -> int:
    """Return the most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
