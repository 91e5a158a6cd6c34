"""Each kind of certificate with its check, and the results that carry them. No solver."""
