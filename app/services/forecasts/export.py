"""A component's history as CSV, from which an import makes the same history."""

import heapq
from collections.abc import Iterator
from itertools import chain

from app.files.cells.attributes import PREFIX, PRIOR_PREFIX, as_cell
from app.files.export import csv_lines
from app.schemas.events import StoredEvent
from app.services.ageing.clock import ComponentClock
from app.services.events.timeline import first_state
from app.services.forecasts.marks import any_set_aside, marked_history
from app.services.lookup import find_component, model_of
from app.store import events
from app.store.database import Database
from app.store.events import MAINTENANCE, RULING

_PAGE = 5000
_Cells = dict[str, object]


def export_history(database: Database, component: str) -> Iterator[str]:
    """The installation, with the attributes on its row, and then the events.

    The columns for places, earlier usage, work and marks are there only if the history has those.
    """
    with database.read() as connection:
        row = find_component(connection, component)
        clock = ComponentClock.read(connection, row, model_of(connection, row).document)
        state, types = first_state(connection, clock), events.types_in(connection, row.log)
    document, first = clock.document, clock.mountings[0]
    attributes = dict.fromkeys(document.attribute_names) | row.read_attributes()
    facts = {
        PREFIX + name: None if each is None else as_cell(each) for name, each in attributes.items()
    }
    facts |= {PRIOR_PREFIX + meter: ran for meter, ran in row.read_prior_usage().items()}
    installation: _Cells = {
        "type": "installation",
        "time": clock.time(row.installed_at),
        "state": state,
        "asset": first.asset,
        "position": first.position,
        "initial_age": row.initial_age,
    }
    before = ["type", "time", "state", *["value"] * document.has_signal]
    after = ["member", "outcome", "mode"]
    after += ["kind", "note"] * bool(types & {MAINTENANCE, RULING})
    after += ["asset", "position"] * (clock.dated or row.moved or bool(row.position))
    after += ["initial_age"] * bool(row.initial_age)
    after += ["set_aside"] * any_set_aside(database, component)
    channels = document.channel_names

    def line(cells: _Cells, values: dict[str, float], own: bool = False) -> list[object]:
        readings = [values.get(name) for name in channels]
        fixed = list(facts.values()) if own else [None] * len(facts)
        return [component, *map(cells.get, before), *readings, *map(cells.get, after), *fixed]

    stored = heapq.merge(
        _events(database, component), _displacements(clock), key=lambda each: clock.stamp(each.time)
    )
    lines = (line(_cells(event), event.values or {}) for event in stored)
    header = ["component", *before, *channels, *after, *facts]
    return csv_lines(header, chain([line(installation, {}, own=True)], lines))


def _events(database: Database, component: str) -> Iterator[StoredEvent]:
    page = marked_history(database, component, cursor=None, limit=_PAGE)
    yield from page.items
    while page.next:
        page = marked_history(database, component, cursor=page.next, limit=_PAGE)
        yield from page.items


def _displacements(clock: ComponentClock) -> Iterator[StoredEvent]:
    """As moves to the shelf, since the parts that took its position are not in the file."""
    ended_at = clock.component.ended_at
    for at in (place.displaced_at for place in clock.mountings):
        if at is not None and (ended_at is None or at < ended_at):
            yield StoredEvent(type="installation", time=clock.time(at))


def _cells(event: StoredEvent) -> _Cells:
    """An asset's transition is written as the component's own."""
    cells: _Cells = dict(event)
    if event.type == "outcome":
        cells["outcome"] = cells.pop("kind")
    if event.type == "transition":
        del cells["asset"]
    return cells
