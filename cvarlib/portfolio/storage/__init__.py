"""Save bounds with their proofs, and check them again. The format is in docs/files.md."""

from cvarlib.portfolio.storage.archive import write_arrays
from cvarlib.portfolio.storage.saved import MAX_GRID_CELLS, Saved, load, save

__all__ = ["MAX_GRID_CELLS", "Saved", "load", "save", "write_arrays"]
