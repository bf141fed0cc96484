"""All pairs of a dense matrix."""
