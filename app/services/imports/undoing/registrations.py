"""Putting back what an import changed of a registration, unless that has changed again since."""

import json
from collections.abc import Sequence
from typing import Any

from app.schemas.components import Registration
from app.services.errors import Refusal
from app.services.events.registration import register, registered_fields
from app.services.imports.undoing.logs import Undo
from app.services.lookup import find_component
from app.store.imports import Visit

_ATTRIBUTE = "attributes."
_Fields = dict[str, Any]


def put_back(undo: Undo, component: str, visits: Sequence[Visit]) -> bool:
    """Whether it all could be."""
    connection, own = undo.connection, undo.own(visits)
    current = _flat(registered_fields(connection, find_component(connection, component)))
    wanted = dict(current)
    reverted, overtaken = _revert(wanted, own, None)
    # A value that returns may itself be from an import that was undone while this one hid it.
    for earlier in reversed(visits[: visits.index(own)]):
        if earlier.undone and earlier.registrations:
            _revert(wanted, earlier, reverted)
    attributes = {name: wanted.get(name) for name in reverted if name.startswith(_ATTRIBUTE)}
    if _register(undo, component, wanted):
        return not overtaken
    _register(undo, component, current | attributes)
    return False


def _revert(fields: _Fields, visit: Visit, only: set[str] | None) -> tuple[set[str], set[str]]:
    """Gives the names of the fields that went back, and of those that have changed since."""
    before, after = map(_flat, json.loads(visit.registrations or ""))
    changed = {name for name in before | after if before.get(name) != after.get(name)}
    changed &= changed if only is None else only
    reverted = {name for name in changed if fields.get(name) == after.get(name)}
    fields.update({name: before.get(name) for name in reverted})
    return reverted, changed - reverted


def _flat(fields: _Fields) -> _Fields:
    """Each attribute is put back on its own."""
    attributes = fields.pop("attributes")
    return fields | {_ATTRIBUTE + name: value for name, value in attributes.items()}


def _register(undo: Undo, component: str, flat: _Fields) -> bool:
    """False if events that stay rule it out, such as one before the former installation."""
    fields = {name: flat[name] for name in Registration.model_fields if name in flat}
    attributes = {
        name.removeprefix(_ATTRIBUTE): value
        for name, value in flat.items()
        if name.startswith(_ATTRIBUTE) and value is not None
    }
    registration = Registration.model_construct(**fields, attributes=attributes)
    try:
        with undo.connection.begin_nested():
            register(
                undo.connection, undo.caller, component, registration, inferred=flat["inferred"]
            )
    except Refusal:
        return False
    return True
