"""Scripts that measure speed, memory and accuracy. Run one with `python -m`."""
