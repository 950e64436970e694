"""A file's table as the registrations and events that a gateway would have posted."""

from collections.abc import Iterator, Sequence
from math import inf, isnan

from sqlalchemy import Connection

from app.core.history import Attributes
from app.core.support.words import listed
from app.families.shared.document import FamilyDocument
from app.files.cells.labels import match_name
from app.files.models.matching import (
    Start,
    channel_values,
    inputs_of,
    member_indices,
    starts,
    state_indices,
)
from app.files.table import SIGNAL, Table
from app.schemas.base import MOST_ATTRIBUTES
from app.schemas.clock import time_of
from app.schemas.components import Registration
from app.schemas.problems import Fault
from app.services.access.callers import Caller
from app.services.errors import Conflict, Invalid
from app.services.events.registration import register, set_attributes
from app.services.events.rules import Posted
from app.services.events.timeline import initial_state
from app.store import components, events
from app.store.components import ComponentRow

_LONGEST_ID = 200


def register_all(
    connection: Connection,
    caller: Caller,
    table: Table,
    ids: list[str],
    model: str,
    document: FamilyDocument,
) -> tuple[int, list[str]]:
    """The number of new components, and warnings. A start that was only inferred from earlier
    files is amended. One that was registered or stated stays as it is. The file's attributes
    join the stored ones, and overrule them."""
    begins, states = starts([table], document.clock, document.state_names), document.state_names
    existing, created, elsewhere = components.lock(connection, ids), 0, []
    overruled: list[str] = []
    for index, (name, component) in enumerate(zip(table.components, ids, strict=True)):
        before, start, asset = existing.get(component), begins.get(name), table.assets[index]
        if len(component) > _LONGEST_ID:
            raise Invalid.at("prefix", f"The id of '{name}' would pass {_LONGEST_ID} characters.")
        if before and before.model != model:
            raise Conflict(
                f"The component '{component}' belongs to the model '{before.model}'. If the file "
                "means another one, set its components apart with `prefix`.",
                option="prefix",
            )
        attributes = _joined(component, before, table.attributes[index], overruled)
        if before and (start is None or not before.inferred):
            set_attributes(connection, before, attributes)
        if start is None:
            continue
        state, stated = None if start.state is None else states[start.state], start.row is not None
        if before and not before.inferred:
            if stated:
                _require_same_start(connection, before, start, state, document)
            if asset and asset != before.asset:
                elsewhere.append(component)
            continue
        if before and stated:
            state = state or before.initial_state
        elif before:
            start, state = _earlier(connection, before, start, state, _first_logged(table, index))
        registration = Registration(
            model=model,
            installed_at=time_of(start.stamp, document.clock.kind),
            initial_state=state,
            asset=asset or (before.asset if before else None),
            attributes=attributes,
        )
        created += register(connection, caller, component, registration, inferred=not stated)[1]
    unmoved = (
        f"The file's asset was not applied to {listed(elsewhere, 3)}, whose registration stands. "
        "To change it, use PUT /v1/components/{id}."
    )
    changed = f"The file changed stored attributes of {listed(overruled, 3)}."
    return created, [unmoved] * bool(elsewhere) + [changed] * bool(overruled)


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


def _require_same_start(
    connection: Connection,
    before: ComponentRow,
    start: Start,
    state: str | None,
    document: FamilyDocument,
) -> None:
    first = initial_state(connection, before, document)
    if start.stamp != before.installed_at or state not in (None, first):
        installed = f"{time_of(before.installed_at, document.clock.kind)}"
        installed += f" in the state '{first}'" if first else ""
        message = (
            f"The component '{before.id}' is registered as installed at {installed}. Mend the "
            "row, or the registration."
        )
        field = "state" if start.stamp == before.installed_at else "time"
        raise Conflict.of([Fault(field=field, message=message, row=start.row)])


def _first_logged(table: Table, component: int) -> float:
    own = slice(*table.component_index.searchsorted([component, component + 1]))
    return float(table.stamps[own][table.state_index[own] >= 0].min(initial=inf))


def _earlier(
    connection: Connection, before: ComponentRow, start: Start, state: str | None, logged_at: float
) -> tuple[Start, str | None]:
    """The start that both files imply, so that their order does not matter."""
    first = events.first_transition(connection, before.log)
    if state is None or (first is not None and first <= logged_at):
        state = before.initial_state
    return Start(min(start.stamp, before.installed_at), start.state), state


_ENTRIES_IN_A_BATCH = 20_000

Batch = tuple[list[Posted], list[int]]
"""Events whose times are stamps, and the row of the file that each came from."""


def batches(table: Table, ids: Sequence[str], document: FamilyDocument) -> Iterator[Batch]:
    """`ids` has the stored id of each of the table's components. Outcomes come last."""
    states, channels = document.state_names, inputs_of(document).channels
    state_index, values = state_indices(table, states), channel_values(table, channels)
    columns = (table.component_index, table.stamps, table.rows, state_index, table.observed, values)
    for start in range(0, len(table.stamps), _ENTRIES_IN_A_BATCH):
        events: list[Posted] = []
        rows = []
        part = (column[start : start + _ENTRIES_IN_A_BATCH].tolist() for column in columns)
        for component, stamp, row, state, observed, read in zip(*part, strict=True):
            if state >= 0:
                events.append(_event(ids[component], "transition", stamp, state=states[state]))
                rows.append(row)
            if observed and channels:
                named = {
                    n: value for n, value in zip(channels, read, strict=True) if not isnan(value)
                }
                fields = {"value": named.pop(SIGNAL, None), "values": named}
                events.append(_event(ids[component], "observation", stamp, **fields))
                rows.append(row)
            elif observed:
                events.append(_event(ids[component], "observation", stamp, value=read[0]))
                rows.append(row)
        yield events, rows
    members = (document.member_names[i] for i in member_indices(table, document.member_names))
    endings = [
        _event(ids[each.component], "replacement", each.stamp, member=member)
        for each, member in zip(table.replacements, members, strict=True)
    ]
    endings += [
        outcome_event(ids[each.component], each.stamp, each.kind, _mode(each.mode, document))
        for each in table.outcomes
    ]
    yield endings, [each.row for each in table.replacements] + [each.row for each in table.outcomes]


def outcome_event(component: str, stamp: float, kind: str, mode: str | None = None) -> Posted:
    return _event(component, "outcome", stamp, kind=kind, mode=mode)


def _event(component: str, kind: str, stamp: float, /, **fields: object) -> Posted:
    return {"component": component, "type": kind, "time": stamp, **fields}


def _mode(mode: str | None, document: FamilyDocument) -> str | None:
    index = match_name(mode, document.mode_names) if mode else None
    return mode if index is None else document.mode_names[index]
