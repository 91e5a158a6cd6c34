"""The released names for saved results, which live in `cvarlib.saved`."""

from cvarlib.saved import Saved, load, save
from cvarlib.saved.archive import write_arrays
from cvarlib.saved.grids import MAX_GRID_CELLS

__all__ = ["MAX_GRID_CELLS", "Saved", "load", "save", "write_arrays"]
