"""Find good checkerboard laws."""
