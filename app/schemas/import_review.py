"""What an import finds of a file's components, beside what it stores."""

from typing import Literal

from app.schemas.base import Answer
from app.schemas.events import StoredEvent

MOST_LISTED = 200
"""The most entries in each list of an import's answer."""


class KnownComponents(Answer):
    """Those of the file's components that are stored already, under one model."""

    model: str
    prefix: str | None
    """The `prefix` that turns the file's names into their ids."""
    count: int
    examples: list[str]


class NewComponent(Answer):
    id: str
    installed_at: float | str
    stated: bool
    """Whether a row or an option gives the installation. If not, it was inferred."""
    age: float
    """The usage that it is taken to have had then."""
    asset: str | None
    position: str | None
    first_time: float | str | None
    first_value: float | None
    """Its first reading of the signal."""
    doubt: Literal["worn", "late"] | None
    """worn: it is taken as new, but is first seen well worn. late: it is taken as installed at 0,
    but is first seen long after."""


class SuspectReading(Answer):
    """A reading, or a run of them, that the model would set aside or take for a step."""

    component: str
    kind: str
    """spike, stuck, missing, out_of_range, doubted (a wild latest reading) or step."""
    row: int
    time: float | str
    channel: str | None
    value: float
    """The reading: the first of a run, or the one after a step."""
    count: int


class ReplacedReading(Answer):
    """A stored reading or state that the file corrects."""

    component: str
    old: StoredEvent
    new: StoredEvent


class EndedComponent(Answer):
    """One whose service seems to be over, though no outcome says so."""

    id: str
    why: Literal["crossed", "stopped"]
    """It crossed the threshold, or its rows stop long before those of the rest."""
    time: float | str
    outcome: Literal["failed", "removed"]
    """What retiring it records at that time."""
    retired: bool
