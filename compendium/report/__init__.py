"""The static report: the executed notebooks, behind a table of what was reproduced."""
