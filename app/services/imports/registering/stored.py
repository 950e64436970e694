"""What a file changes of a component that is stored: its start, and its place.

A start that was only inferred from earlier files is amended. One that was registered or stated
stays as it is.
"""

from dataclasses import replace
from math import inf

from app.files.models.matching import Start
from app.files.table import PlaceRow
from app.schemas.problems import Fault
from app.services.errors import Conflict
from app.services.events.moves import Place, places_of
from app.services.events.registration import registration_of, set_attributes
from app.services.events.timeline import initial_state
from app.services.imports.registering.common import Registered, beginning_of, register_one
from app.services.imports.work import Import
from app.store import components, events
from app.store.components import ComponentRow


def amend(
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
    table, changes = work.table, beginning_of(work, index, start)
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
        register_one(work, before.id, new, start.row is None and not declared)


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
