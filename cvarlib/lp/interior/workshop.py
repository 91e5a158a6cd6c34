"""The threads and the memory that one normal matrix after another uses."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from math import prod

import numpy as np

from cvarlib.core import machine
from cvarlib.core.grid import Array

MAX_THREADS = 8
# With fewer rows on lines, handing work to a thread takes about as long as doing it.
LINE_ROWS_A_THREAD = 1500


class Workshop:
    """`map` is the built-in one, or that of a pool of threads."""

    def __init__(self, line_rows: int) -> None:
        self._cores = min(machine.cores(), MAX_THREADS)
        threads = min(self._cores, line_rows // LINE_ROWS_A_THREAD)
        self.map: Callable[..., Iterator] = ThreadPoolExecutor(threads).map if threads > 1 else map
        self._memory = np.empty(0)

    def arrays(self, shapes: list[tuple[int, ...]]) -> list[Array]:
        """Return arrays that last until the next call.

        Memory that each thread took for itself would be slow to get, and would fragment.
        """
        ends = [0, *accumulate(map(prod, shapes))]
        if len(self._memory) < ends[-1]:
            self._memory = np.empty(2 * ends[-1])
        parts = (self._memory[start:stop] for start, stop in pairwise(ends))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
