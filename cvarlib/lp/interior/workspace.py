"""The threads and the memory that successive normal matrices reuse."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from math import prod

import numpy as np

from cvarlib.core import machine
from cvarlib.core.grid import Array

# Much of a step is serial, so more threads would gain little.
MAX_THREADS = 8
# With fewer rows on lines, handing work to a thread takes about as long as doing it.
LINE_ROWS_PER_THREAD = 1500


class Workspace:
    """`map` is the built-in one, or that of a pool of threads."""

    def __init__(self, line_rows: int) -> None:
        threads = min(machine.cores(), MAX_THREADS, line_rows // LINE_ROWS_PER_THREAD)
        self.map: Callable[..., Iterator] = ThreadPoolExecutor(threads).map if threads > 1 else map
        self._memory = np.empty(0)

    def arrays(self, shapes: list[tuple[int, ...]]) -> list[Array]:
        """Return arrays that last until the next call.

        Allocating them afresh in each thread would be slow, and would fragment the heap.
        """
        ends = [0, *accumulate(map(prod, shapes))]
        if len(self._memory) < ends[-1]:
            self._memory = np.empty(2 * ends[-1])
        parts = (self._memory[start:stop] for start, stop in pairwise(ends))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
