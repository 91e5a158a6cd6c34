"""The part of a saved result that holds bounds on the risks themselves (docs/files.md)."""
