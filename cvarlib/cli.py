"""The released name of the command's entry point, which lives in `cvarlib_portfolio`."""

from cvarlib_portfolio.cli import Exit, build_parser, main

__all__ = ["Exit", "build_parser", "main"]
