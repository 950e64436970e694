"""Which column means what, and which rows are data."""
