"""The command's flags for reading a table."""

from cvarlib_portfolio.tables.options import FLAGS

__all__ = ["FLAGS"]
