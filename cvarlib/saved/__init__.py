"""Save bounds with their proofs, and check them again. The format is in docs/files.md."""

from cvarlib.saved.files import load, save
from cvarlib.saved.summary import Saved

__all__ = ["Saved", "load", "save"]
