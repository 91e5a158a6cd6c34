"""What the notebooks and the pipeline need beyond the library. It is not part of the wheel."""
