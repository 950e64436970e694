"""When a level that drifts, jumps and diffuses in a changing environment first meets a barrier."""

from app.core.passage.plain import ThresholdCosts, first_passage, level_bands, threshold_costs

__all__ = ["ThresholdCosts", "first_passage", "level_bands", "threshold_costs"]
