"""Validating a batch of events, whole or row by row."""

from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.schemas.events import Event
from app.schemas.problems import MOST_FAULTS, Fault, faults_of
from app.services.errors import Invalid

_BATCH: TypeAdapter[list[Event]] = TypeAdapter(list[Event])


def whole_batch(body: Any) -> list[Event]:
    try:
        return _BATCH.validate_python(body)
    except ValidationError as error:
        raise Invalid.of(faults_of(error.errors()[:MOST_FAULTS], body)) from None


def sifted_batch(body: Any) -> tuple[dict[int, Event], list[Fault]]:
    """The well-formed rows by their index, and the faults of the others."""
    try:
        return dict(enumerate(_BATCH.validate_python(body))), []
    except ValidationError as error:
        faults = faults_of(error.errors(), body)
    if not isinstance(body, list):
        raise Invalid.of(faults)
    bad = {fault.row for fault in faults}
    good = [row for row in range(len(body)) if row not in bad]
    return dict(zip(good, _BATCH.validate_python([body[row] for row in good]), strict=True)), faults
