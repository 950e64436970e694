"""Putting records right: a corrected reading, a successor, and the archive."""

from typing import Literal

from app.schemas.base import Answer, AttributeValues, Document, Name, NonNegative, Number
from app.schemas.clock import Time
from app.schemas.events import ByMeter, Note, OutcomeKind, StoredEvent


class Correction(Document):
    """The whole of the right reading. A channel that it leaves out is missing."""

    value: Number | None = None
    values: dict[Name, Number | None] | None = None
    reason: Note | None = None
    """For the audit trail."""


class CorrectedReading(StoredEvent):
    previous: StoredEvent | None
    """The voided reading; null if the stored one was right already."""


class Succession(Document):
    time: Time
    """When the old part came off and the new one went on."""
    kind: OutcomeKind
    id: Name
    """The new part's."""
    mode: Name | None = None
    """How the old part failed."""
    age: NonNegative = 0.0
    prior_usage: ByMeter = {}
    attributes: AttributeValues = {}
    """The old part's are not copied, since a batch or a maker may differ."""
    installed_at: Time | None = None
    """By default `time`. Give 0 for a new part whose numeric times count from its own start."""


class Restoration(Document):
    name: Name | None = None
    """Its id, if its own has been taken."""
    prefix: Name | None = None
    """For a model: put before the id of each component that went with it."""
    model: Name | None = None
    """For a component: its model, if that has another id by now."""
    reason: Note | None = None


class ArchiveEntry(Answer):
    id: str
    kind: Literal["component", "model"]
    name: str
    """The id that it had."""
    components: int
    """How many components the entry holds."""
    archived_at: str
    archived_by: str
    reason: str | None
    restored_at: str | None
    restored_by: str | None
    restored_as: str | None
    restored_because: str | None
    warnings: list[str] = []
    """In the answer to archiving or restoring: what that did to other components."""


class ArchivePage(Answer):
    items: list[ArchiveEntry]
    next: str | None
    """The `cursor` of the next page; null on the last."""
