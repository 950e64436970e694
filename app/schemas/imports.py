"""The record of an import, and of its undoing."""

from app.schemas.base import Answer


class Undoing(Answer):
    voided: int
    """The events and meter readings that went to the audit trail."""
    kept: int
    """Those that stay, because a later import or a post gave them too."""
    brought_back: int
    """Those that the import had replaced."""
    registrations_put_back: int
    components_archived: int
    model_archived: bool
    warnings: list[str]
    """What was left as it is, and why."""


class ImportRecord(Answer):
    id: str
    model: str
    file_name: str | None
    created_at: str
    created_by: str
    reason: str | None
    accepted: int
    duplicates: int
    replaced: int
    components_created: int
    model_created: bool
    undone_at: str | None
    undone_by: str | None
    undone_because: str | None
    undoing: Undoing | None
    """Null while the import stands."""


class ImportPage(Answer):
    items: list[ImportRecord]
    next: str | None
    """The `cursor` of the next page; null on the last."""
