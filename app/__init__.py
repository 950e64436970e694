"""Wearcast: residual-life forecasts and replacement advice for degrading components."""
