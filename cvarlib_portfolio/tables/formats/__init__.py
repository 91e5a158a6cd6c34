"""How a file is written: from bytes to named cells, with no view on what they mean."""
