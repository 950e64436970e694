"""Registering a file's components. Its attributes join the stored ones, and overrule them."""

from app.core.history import Attributes
from app.core.support.words import listed
from app.files.models.matching import Start, starts
from app.schemas.base import LONGEST_NAME, MOST_ATTRIBUTES
from app.schemas.components import Registration
from app.services.errors import Conflict, Invalid
from app.services.imports.registering.common import Registered, beginning_of, register_one
from app.services.imports.registering.stored import amend
from app.services.imports.work import Import
from app.store import components, meters
from app.store.components import ComponentRow


def register_all(work: Import) -> Registered:
    table, document, found = (
        work.table,
        work.document,
        Registered(components.lock(work.connection, work.ids)),
    )
    begins = starts([table], document.clock, document.state_names)
    for index, (name, component) in enumerate(zip(table.components, work.ids, strict=True)):
        before, start = found.existing.get(component), begins.get(name)
        if len(component) > LONGEST_NAME:
            raise Invalid.at("prefix", f"The id of '{name}' would pass {LONGEST_NAME} characters.")
        attributes = _joined(component, before, table.attributes[index], found.overruled)
        if before:
            _require_match(work, before, timed=start is not None)
            amend(work, index, before, start, attributes, found)
        elif start:
            _create(work, index, start, attributes, found)
    _warn(work, found)
    return found


def _warn(work: Import, found: Registered) -> None:
    warnings = work.result.warnings
    if found.unmoved:
        warnings.append(
            f"The file's asset was not applied to {listed(found.unmoved, 3)}, whose registration "
            "stands. To move one, add a row of type installation."
        )
    if found.overruled:
        warnings.append(f"The file changed stored attributes of {listed(found.overruled, 3)}.")
    if apart := sorted(i for i in found.self_metered & found.new.keys() if work.table.places[i]):
        named = listed((work.ids[index] for index in apart), 3)
        warnings.append(
            f"The aircraft's meters are not known, so each of {named} keeps its own usage on an "
            "asset of its own name, with its aircraft as a tag. To put parts on their aircraft, "
            "give the aircraft's usage too."
        )


def _require_match(work: Import, before: ComponentRow, *, timed: bool) -> None:
    if before.model != work.model:
        raise Conflict(
            f"The component '{before.id}' belongs to the model '{before.model}'. If the file is "
            "about it, give that in `model`. If it means another one, set its components apart "
            "with `prefix`.",
            option="prefix",
        )
    if timed and before.clock != work.table.clock:
        needed = "dates" if before.clock == "calendar" else "numbers"
        raise Invalid(
            f"The stored times of '{before.id}' are {needed}. Name a column of {needed} in "
            "`time_column`.",
            option="time_column",
        )


def _create(
    work: Import, index: int, start: Start, attributes: dict[str, float | str], found: Registered
) -> None:
    table, component = work.table, work.ids[index]
    first, *moves = table.places[index] or [None]
    place: dict[str, object] = {"asset": first.asset, "position": first.position} if first else {}
    if _needs_own_meter(work, index):
        place, moves = {"asset": component, "tags": [*filter(None, [table.assets[index]])]}, []
        found.self_metered.add(index)
    elif table.dated and not first and start.row is None:
        raise Invalid(
            f"The times are dates, but the model counts {work.document.clock.unit}, and the file "
            f"gives neither the usage of '{component}' nor its aircraft. Name a column of usage "
            "in `time_column` or `meter_columns`, or of aircraft in `asset_column`.",
            option="time_column",
        )
    registration = Registration.model_validate(
        {"model": work.model, "attributes": attributes, **place, **beginning_of(work, index, start)}
    )
    register_one(
        work, component, registration, start.row is None and not table.installed_at_first_row
    )
    found.new[index] = start, registration
    found.moves += filter(None, moves)


def _needs_own_meter(work: Import, index: int) -> bool:
    """A part's own usage cannot stand in for its aircraft's, which other parts age by too."""
    table, unit = work.table, work.document.clock.unit
    if not table.dated or table.components[index] not in table.usage_by(unit, own=True):
        return False
    assets = {place.asset for place in table.places[index] if place.asset}
    unknown = assets - table.usage_by(unit, own=False).keys()
    stored = meters.of_assets(work.connection, unknown) if unknown else {}
    return not assets or any(
        name not in stored or unit not in stored[name].meters for name in unknown
    )


def _joined(
    component: str, before: ComponentRow | None, given: Attributes, overruled: list[str]
) -> dict[str, float | str]:
    stored = before.read_attributes() if before else {}
    if any(stored.get(name, value) != value for name, value in given.items()):
        overruled.append(component)
    if len(joined := {**stored, **given}) > MOST_ATTRIBUTES:
        raise Invalid.at(
            "attribute_columns",
            f"With its stored ones, '{component}' would have over {MOST_ATTRIBUTES} attributes. "
            "Choose fewer columns.",
        )
    return joined
