"""From the columns of a table to each component's events."""
