"""What registering a new component and amending a stored one share."""

from dataclasses import dataclass, field

from app.files.models.matching import Start, first_usage, initial_age
from app.files.table import PlaceRow
from app.schemas.components import Registration
from app.schemas.events import MOST_METERS
from app.services.errors import Invalid
from app.services.events.registration import register
from app.services.imports.work import Import
from app.store.components import ComponentRow


@dataclass
class Registered:
    """What registering found, by each component's index in the table."""

    existing: dict[str, ComponentRow]
    """By id, as they were before."""
    new: dict[int, tuple[Start, Registration]] = field(default_factory=dict)
    self_metered: set[int] = field(default_factory=set)
    """The dated ones that keep their own usage, on an asset of their own name."""
    moves: list[PlaceRow] = field(default_factory=list)
    unmoved: list[str] = field(default_factory=list)
    overruled: list[str] = field(default_factory=list)


def beginning_of(work: Import, index: int, start: Start) -> dict[str, object]:
    """The fields of a registration that say how a component began, where the file gives them."""
    table, unit = work.table, work.document.clock.unit
    others = (each.meter for each in table.usage if each.own and each.meter != unit)
    shown = {meter: first_usage(table, index, start, meter) for meter in others}
    prior = {k: v for k, v in shown.items() if v is not None} | table.prior_usage[index]
    if len(prior) > MOST_METERS:
        raise Invalid.at("file", f"A component has at most {MOST_METERS} kinds of prior usage.")
    fields = {
        "installed_at": work.time(start.stamp),
        "initial_state": None if start.state is None else work.document.state_names[start.state],
        "age": initial_age(table, index, start, unit),
        "prior_usage": prior or None,
    }
    return {name: value for name, value in fields.items() if value is not None}


def register_one(work: Import, component: str, registration: Registration, inferred: bool) -> None:
    answer, _ = register(work.connection, work.caller, component, registration, inferred=inferred)
    work.warn(answer.warnings)
