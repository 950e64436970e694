"""A warning for a component that is read well worn at age 0.

Such a reading sets the starting level, so the screening of readings does not question it.
"""

from app.services.ageing.clock import ComponentClock

_WELL_WORN = 0.3
"""A share of the way from the initial level to the threshold. A judgement."""


def worn_when_new(clock: ComponentClock, value: float) -> list[str]:
    """At a numeric time, under linear wear and with no limits, the age makes no difference."""
    document = clock.document
    initial = getattr(getattr(document, "signal", None), "initial", None)
    new, threshold = getattr(initial, "mean", initial), next(iter(document.thresholds), None)
    scale = getattr(getattr(document, "time_scale", None), "kind", "linear")
    age_matters = clock.component.clock == "calendar" or scale != "linear" or document.limits
    if new is None or threshold is None or new == threshold or not age_matters:
        return []
    worn = (value - new) / (threshold - new)
    if not _WELL_WORN <= worn < 1:
        return []
    return [
        f"Its first reading, {value:.4g}, is {worn:.0%} of the way to the threshold, yet it is "
        "taken as new. If it had been in use before, register its `age`, or an earlier "
        "`installed_at`."
    ]
