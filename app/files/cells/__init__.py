"""What the text of a cell means: a number, a time, a name or a usual word."""
