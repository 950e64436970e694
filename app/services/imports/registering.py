"""A file's components as the registrations that a gateway would have put.

A start that was only inferred from earlier files is amended. One that was registered or stated
stays as it is. The file's attributes join the stored ones, and overrule them.
"""

from dataclasses import dataclass, field, replace
from math import inf

from app.core.history import Attributes
from app.core.support.words import listed
from app.files.models.matching import Start, first_usage, initial_age, starts
from app.files.table import PlaceRow
from app.schemas.base import MOST_ATTRIBUTES
from app.schemas.components import Registration
from app.schemas.events import MOST_METERS
from app.schemas.problems import Fault
from app.services.errors import Conflict, Invalid
from app.services.events.moves import Place, places_of
from app.services.events.registration import register, registration_of, set_attributes
from app.services.events.timeline import initial_state
from app.services.imports.work import Import
from app.store import components, events, meters
from app.store.components import ComponentRow

_LONGEST_ID = 200


@dataclass
class Registered:
    """What registering found, by each component's index in the table."""

    new: dict[int, tuple[Start, Registration]] = field(default_factory=dict)
    self_metered: set[int] = field(default_factory=set)
    """The dated ones that keep their own usage, on an asset of their own name."""
    moves: list[PlaceRow] = field(default_factory=list)
    unmoved: list[str] = field(default_factory=list)
    overruled: list[str] = field(default_factory=list)


def register_all(work: Import) -> Registered:
    table, document, found = work.table, work.document, Registered()
    begins = starts([table], document.clock, document.state_names)
    existing = components.lock(work.connection, work.ids)
    for index, (name, component) in enumerate(zip(table.components, work.ids, strict=True)):
        before, start = existing.get(component), begins.get(name)
        if len(component) > _LONGEST_ID:
            raise Invalid.at("prefix", f"The id of '{name}' would pass {_LONGEST_ID} characters.")
        attributes = _joined(component, before, table.attributes[index], found.overruled)
        if before:
            _require_match(work, before, timed=start is not None)
            _amend(work, index, before, start, attributes, found)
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
        {"model": work.model, "attributes": attributes, **place, **_beginning(work, index, start)}
    )
    _register(work, component, registration, start.row is None and not table.installed_at_first_row)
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


def _beginning(work: Import, index: int, start: Start) -> dict[str, object]:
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


def _register(work: Import, component: str, registration: Registration, inferred: bool) -> None:
    answer, _ = register(work.connection, work.caller, component, registration, inferred=inferred)
    work.warn(answer.warnings)


def _amend(
    work: Import,
    index: int,
    before: ComponentRow,
    start: Start | None,
    attributes: dict[str, float | str],
    found: Registered,
) -> None:
    table, places = work.table, list(work.table.places[index])
    if before.asset == before.id and table.dated:
        found.self_metered.add(index)
        places = []
    elif start and _is_a_move(work, before, start, places):
        to = (places[0].asset, places[0].position) if places else (None, None)
        places[:1] = [PlaceRow(index, start.stamp, *to, start.row or 0, stated=True)]
        start = None
    travels = table.dated or any(place.stated for place in places)
    if start and before.inferred:
        stays = places[-1] if places and not travels and not before.moved else None
        _restart(work, index, before, start, attributes, stays)
        if travels and places and start.stamp < before.installed_at:
            old = places_of(work.connection, before)[0]
            places.append(PlaceRow(index, *old, places[0].row, stated=False))
    else:
        set_attributes(work.connection, before, attributes, work.caller)
        if start and start.row is not None:
            _require_same_start(work, index, before, start)
    if travels:
        _follow(work, before, sorted(places, key=lambda place: place.stamp), found)
    elif places and places[-1].asset != before.asset and (before.moved or not before.inferred):
        found.unmoved.append(before.id)


def _is_a_move(work: Import, before: ComponentRow, start: Start, places: list[PlaceRow]) -> bool:
    """An installation is a move if the component had been somewhere else before it."""
    if start.row is None or start.stamp <= before.installed_at:
        return False
    if "asset" not in (column.role for column in work.table.reading.columns):
        return False
    *_, earlier = (p for p in places_of(work.connection, before) if p.since < start.stamp)
    asset, position = (places[0].asset, places[0].position) if places else (None, None)
    elsewhere = asset != earlier.asset or position not in (None, earlier.position)
    return elsewhere and (not before.inferred or _first_stored(work, before) < start.stamp)


def _first_stored(work: Import, before: ComponentRow) -> float:
    return (events.span(work.connection, before.log) or (inf, inf))[0]


def _restart(
    work: Import,
    index: int,
    before: ComponentRow,
    start: Start,
    attributes: dict[str, float | str],
    place: PlaceRow | None,
) -> None:
    """Give it the start that all the files imply, so that their order does not matter."""
    table, changes = work.table, _beginning(work, index, start)
    declared = table.installed_at_first_row and start.stamp <= _first_stored(work, before)
    if start.row is None:
        own = table.entries_of(index)
        logged_at = table.stamps[own][table.state_index[own] >= 0].min(initial=inf)
        first = events.first_transition(work.connection, before.log) if logged_at < inf else None
        if first is not None and first <= logged_at:
            changes.pop("initial_state", None)
        if start.stamp > before.installed_at and not declared:
            kept = ("initial_state", *["age"] * (table.initial_ages[index] is not None))
            changes = {name: changes[name] for name in kept if name in changes}
    if place and (place.asset != before.asset or place.position):
        changes |= {"asset": place.asset, "position": place.position}
    old = registration_of(work.connection, before)
    new = old.model_copy(update={**changes, "attributes": attributes})
    if dict(new) != dict(old) or start.row is not None or declared:
        _register(work, before.id, new, start.row is None and not declared)


def _follow(work: Import, before: ComponentRow, places: list[PlaceRow], found: Registered) -> None:
    """Move a stored component to each of the file's places where it is not there already."""
    row = components.find(work.connection, before.id) if places else None
    known = places_of(work.connection, row) if row else []
    for place in places:
        *_, there = (
            known[0],
            *sorted((p for p in known if p.since <= place.stamp), key=lambda p: p.since),
        )
        if place.asset == there.asset and place.position in (None, there.position):
            if place.stated and there.since == place.stamp > known[0].since:
                found.moves.append(replace(place, position=there.position))  # a duplicate
        elif place.stamp == known[0].since and not before.inferred:
            found.unmoved.append(before.id)
        else:
            found.moves.append(place)
            known.append(Place(place.stamp, place.asset, place.position))
            if not place.stated:
                work.warn(
                    [
                        f"'{before.id}' was taken to move to '{place.asset}' at "
                        f"{work.time(place.stamp)}, its first row there. If it moved earlier, "
                        "void that move and post the true one."
                    ]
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


def _require_same_start(work: Import, index: int, before: ComponentRow, start: Start) -> None:
    first = initial_state(work.connection, before, work.document)
    state = None if start.state is None else work.document.state_names[start.state]
    age = work.table.initial_ages[index]
    agreeing = {
        "time": start.stamp == before.installed_at,
        "state": state in (None, first),
        "initial_age": age in (None, before.initial_age),
    }
    if differing := [name for name, agrees in agreeing.items() if not agrees]:
        installed = f"{work.time(before.installed_at)}"
        installed += f" in the state '{first}'" if first else ""
        installed += f", at the age {before.initial_age:.15g}" if age is not None else ""
        message = (
            f"The component '{before.id}' is registered as installed at {installed}. Mend the "
            "row, or the registration."
        )
        raise Conflict.of([Fault(field=differing[0], message=message, row=start.row)])
