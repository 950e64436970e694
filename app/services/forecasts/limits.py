"""How much of each hard limit a component has used. An overhaul restarts none of them."""

import numpy as np
from sqlalchemy import Connection

from app.core.advice.replacement import action_for
from app.core.errors import NotEnoughData
from app.schemas.clock import DAY, date_or_none
from app.schemas.forecasts import HardLimit
from app.services.ageing.clock import ComponentClock


def hard_limits(
    connection: Connection, clock: ComponentClock, stamp: float, age: float
) -> tuple[list[HardLimit], list[str]]:
    """The limits that can be counted at a stamp, and warnings of what could not be."""
    found, warnings, row = [], [], clock.component
    for name, limit in (clock.document.limits or {}).items():
        if _counts_age(clock, name):
            left = max(limit - age, 0.0)
            date = clock.date_after(stamp, left)
            found.append(HardLimit(name=name, limit=limit, used=age, time=left, date=date))
            continue
        try:
            since_installation = _used(connection, clock, name, stamp)
        except NotEnoughData as error:
            warnings.append(f"The limit of {limit:g} {name} is not counted in full. {error}")
            found += _near_by_what_is_known(connection, clock, name, limit, stamp)
            continue
        prior = _prior_usage(clock, name)
        if prior is None and row.initial_age:
            warnings.append(
                f"The limit of {limit:g} {name} counts only from installation, though the "
                f'component was not new. Register its "prior_usage": {{"{name}": ...}}.'
            )
        found.append(_converted(clock, name, limit, (prior or 0.0) + since_installation, stamp))
        warnings += clock.guesses(name, stamp) if name != "days" else ()
    return found, warnings


def _counts_age(clock: ComponentClock, name: str) -> bool:
    """A calendar's hours are not flight hours, if the asset has a meter for those."""
    model = clock.document.clock
    if name != model.unit:
        return False
    if model.kind == "calendar":
        return not any(name in asset.meters for asset in clock.assets.values())
    return not (clock.dated and name == "days")


def _used(connection: Connection, clock: ComponentClock, name: str, stamp: float) -> float:
    if clock.component.clock == "usage":
        raise NotEnoughData("That needs a component whose `installed_at` is a date.")
    if name == "days":
        return (stamp - clock.component.installed_at) / DAY
    if not clock.assets:
        raise NotEnoughData("That needs a component on an asset with such a meter.")
    return float(clock.usage(connection, name, np.array([stamp]))[0])


def _near_by_what_is_known(
    connection: Connection, clock: ComponentClock, name: str, limit: float, stamp: float
) -> list[HardLimit]:
    """A gap in the meters must not hide a limit that the rest of the usage has brought near."""
    used = _prior_usage(clock, name) or 0.0
    if clock.component.clock == "calendar":
        used += float(clock.usage(connection, name, np.array([stamp]), known_only=True)[0])
    if action_for(max(limit - used, 0.0), used, None) == "continue":
        return []
    time = 0.0 if used >= limit else None
    return [HardLimit(name=name, limit=limit, used=used, time=time, date=None)]


def _prior_usage(clock: ComponentClock, name: str) -> float | None:
    row, model = clock.component, clock.document.clock
    by_calendar = name == "days" and model.kind == "calendar"
    implied = row.initial_age * model.stamps_in_unit / DAY if by_calendar else None
    return row.read_prior_usage().get(name, implied)


def _converted(
    clock: ComponentClock, name: str, limit: float, used: float, stamp: float
) -> HardLimit:
    """With what is left as a date and in the model's unit, by the utilisations."""
    time = date = None
    a_day = 1.0 if name == "days" else clock.utilisation(name, stamp)
    if a_day or used >= limit:
        days = (limit - used) / a_day if a_day else 0.0
        date, pace = date_or_none(stamp + days * DAY), clock.units_a_day(stamp)
        time = 0.0 if used >= limit else days * pace if pace else None
    return HardLimit(name=name, limit=limit, used=used, time=time, date=date)
