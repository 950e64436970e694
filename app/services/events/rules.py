"""Checking a posted event against a component and its model."""

import json
from collections.abc import Mapping
from typing import Any

from app.core.support.words import listed
from app.families.shared.document import FamilyDocument
from app.schemas.clock import ClockKind, stamp_of
from app.services.errors import Invalid
from app.store.events import INSTALLATION, OBSERVATION, OUTCOME, REPLACEMENT, TRANSITION, TYPE_NAMES

Posted = Mapping[str, Any]
"""A validated `app.schemas.events.Event`."""
Content = tuple[
    float, int, str, str | None, float | None, str | None, str | None, str | None, str | None
]
"""The fields of an `EventRow`, in a plain tuple because batches make many."""


class BadEvent(Exception):
    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


def details_text(**fields: object) -> str | None:
    """The fields of an event that have no column. Equal fields have equal texts."""
    given = {name: value for name, value in fields.items() if value is not None}
    return json.dumps(given, sort_keys=True) if given else None


def event_stamp(time: float | str, clock: ClockKind) -> float:
    try:
        return stamp_of(time, clock)
    except ValueError as error:
        raise BadEvent("time", str(error)) from None


class EventRules:
    """What one model document asks of events."""

    def __init__(self, document: FamilyDocument) -> None:
        self.document = document
        self._states = document.state_names
        self._channels = document.channel_names
        self._has_signal = document.has_signal
        self._members = document.member_names

    def content(self, event: Posted, stamp: float) -> Content:
        kind = event["type"]
        if kind == "observation":
            value, values = self._reading(event)
            return stamp, OBSERVATION, "", None, value, values, None, None, None
        if kind == "transition":
            state = one_of(event["state"], self._states, "state")
            return stamp, TRANSITION, "", state, None, None, None, None, None
        if kind == "replacement":
            member = one_of(event["member"], self._members, "member")
            return stamp, REPLACEMENT, member, None, None, None, None, None, None
        if kind in ("maintenance", "ruling"):
            note = details_text(note=event.get("note") or None)
            return stamp, TYPE_NAMES.index(kind), "", None, None, None, event["kind"], None, note
        if kind == "installation":
            if event.get("position") and not event["asset"]:
                raise BadEvent("position", "The shelf has no positions. Leave this out.")
            place = details_text(asset=event["asset"], position=event.get("position"))
            return stamp, INSTALLATION, "", None, None, None, None, None, place
        mode = event.get("mode")
        if mode is not None and self.document.mode_names:
            one_of(mode, self.document.mode_names, "mode")
        return stamp, OUTCOME, "", None, None, None, event["kind"], mode, None

    def _reading(self, event: Posted) -> tuple[float | None, str | None]:
        """The signal, and the channels as JSON. A model that has both needs only one."""
        value: float | None = event.get("value")
        if not self._channels:
            if "values" in event:
                raise BadEvent("values", "The model has one signal. Give `value` in place of this.")
            if value is None:
                raise BadEvent("value", "This field is required.")
        elif not self._has_signal and (value is not None or "values" not in event):
            field = "values" if value is None else "value"
            raise BadEvent(
                field, f"Give `values`, an object with the keys {listed(self._channels)}."
            )
        values = self._values(event) if "values" in event else None
        if value is None and values is None:
            either = "`value`, or " * self._has_signal
            raise BadEvent("values", f"Give {either}a value for at least one channel.")
        return value, values

    def _values(self, event: Posted) -> str | None:
        noun = "member" if self._members else "channel"
        for name in event["values"]:
            one_of(name, self._channels, noun, f"values.{name}")
        values = {name: value + 0.0 for name, value in event["values"].items() if value is not None}
        for member in self._members:
            if member not in values:
                message = f"The member '{member}' is missing. Give a value for every member."
                raise BadEvent(f"values.{member}", message)
        return json.dumps(values, sort_keys=True) if values else None


def one_of(name: str, known: tuple[str, ...], noun: str, field: str | None = None) -> str:
    if name not in known:
        remedy = f"Give one of {listed(known)}." if known else f"It takes no {noun}s."
        raise BadEvent(field or noun, f"The model has no {noun} '{name}'. {remedy}")
    return name


def index_of(name: str, known: tuple[str, ...], noun: str, field: str | None = None) -> int:
    """The index of a name that a question gives."""
    try:
        return known.index(one_of(name, known, noun, field))
    except BadEvent as error:
        raise Invalid.at(error.field, str(error)) from None
