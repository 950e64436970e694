"""Warnings where a component's first reading does not suit the age that it is taken to have."""

from app.schemas.clock import rounded
from app.services.ageing.clock import ComponentClock
from app.services.lookup import LoadedModel

_WELL_WORN = 0.3
"""A share of the way from the initial level to the threshold. A judgement, as are the next two."""
_WELL_AGED = 0.5
"""A share of a typical life."""
_OUT_OF_STEP = 10.0
"""How many times one share must be the other. Wear as the cube of age is within 4 at half life."""


def first_sight_warnings(
    model: LoadedModel, clock: ComponentClock, age: float, value: float
) -> list[str]:
    """`age` and `value` are those of the first reading."""
    document, row = model.document, clock.component
    initial = getattr(getattr(document, "signal", None), "initial", None)
    new, threshold = getattr(initial, "mean", initial), next(iter(document.thresholds), None)
    if new is None or threshold is None or new == threshold or row.initial_age:
        return []
    worn, unit = (value - new) / (threshold - new), document.clock.unit
    if worn >= _WELL_WORN and _seems_new(model, clock, age, worn):
        return [
            f"Its first reading, {value:.4g}, is {worn:.0%} of the way to the threshold, yet its "
            f"age then is taken as {rounded(age)} {unit}. If it had been in use before, register "
            "its `age`, or an earlier `installed_at`."
        ]
    from_zero = row.clock == "usage" and row.installed_at == 0 and age > 0
    if from_zero and worn < _WELL_WORN and (life := model.typical_life):
        aged = min(age / life, 1.0)
        if aged >= _WELL_AGED and worn * _OUT_OF_STEP <= aged:
            return [
                f"Its first reading, {value:.4g}, is as new, yet its age then is taken as "
                f"{rounded(age)} {unit}, since it is installed at 0. If its times are the "
                "aircraft's, register its `installed_at`."
            ]
    return []


def _seems_new(model: LoadedModel, clock: ComponentClock, age: float, worn: float) -> bool:
    """A reading at a stated time of 0 just gives the starting level, unless the age matters."""
    if age > 0:
        return age * _OUT_OF_STEP <= worn * (model.typical_life or 0.0)
    scale = getattr(getattr(model.document, "time_scale", None), "kind", "linear")
    return clock.component.clock == "calendar" or scale != "linear" or bool(model.document.limits)
