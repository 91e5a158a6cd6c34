"""Save bounds with their proofs, and check them again. The format is in docs/files.md."""

from cvarlib_portfolio.results.storage.archive import write_arrays
from cvarlib_portfolio.results.storage.saved import Saved, load, save

__all__ = ["Saved", "load", "save", "write_arrays"]
