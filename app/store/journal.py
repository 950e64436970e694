"""What an import does, noted as it goes, so that it can be undone.

The journal belongs to the import's transaction. So every event that is stored or voided meanwhile
bears the import's id, and no writer can forget to pass that on.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection

_KEY = "journal"


@dataclass
class Journal:
    import_id: int
    by: str
    replacing_because: str | None
    """Set if stored readings that the file contradicts are to be voided."""
    logs: set[int] = field(default_factory=set)
    """Those that gained events."""
    repeated: dict[tuple[int, int, str], list[float]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By log, type and member: the times of the stored events that the file gave too."""
    replaced: list[tuple[int, tuple[Any, ...], tuple[Any, ...]]] = field(default_factory=list)
    """The log, the stored event, and the file's."""
    registrations: dict[int, dict[str, Any]] = field(default_factory=dict)
    """By log: those that were changed, as they stood before."""


@contextmanager
def keeping(connection: Connection, journal: Journal) -> Iterator[None]:
    notes = connection.info
    notes[_KEY] = journal
    try:
        yield
    finally:
        notes.pop(_KEY, None)


def journal_of(connection: Connection) -> Journal | None:
    journal: Journal | None = connection.info.get(_KEY)
    return journal
