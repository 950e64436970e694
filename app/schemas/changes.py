"""The feed of changes in advice, and their acknowledgements."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Answer, Document
from app.schemas.components import Standing
from app.schemas.events import Note
from app.schemas.forecasts import Cause

Trigger = Literal["first_forecast", "forecast", "model", "clock"]
MOST_COUNTED = 200


class AdviceChange(Answer):
    """The fields that it shares with a status are as they stood at `changed_at`."""

    changed_at: str
    component: str
    model: str
    model_revision: int
    asset: str | None
    position: str | None
    tags: list[str]
    action: Standing
    overdue: bool
    previous_action: Standing | None
    """What the feed said before. Null for a first forecast."""
    previously_overdue: bool
    trigger: Trigger
    """`model` is a new revision, `clock` is time alone, and `forecast` any other new forecast."""
    reason: str
    cause: Cause | None
    at: float | str
    unit: str
    due: float | None
    due_date: str | None


class Acknowledgement(Answer):
    at: str
    by: str
    note: str | None


class Change(AdviceChange):
    id: int
    """It rises along the feed."""
    open: bool
    """It awaits a planner: none has acknowledged it, and its component has no later change."""
    acknowledgement: Acknowledgement | None


class ChangePage(Answer):
    items: list[Change]
    next: str
    """The `after` of the next request. Keep it at the end of the feed, where `items` is empty."""


class OpenQuestion(Document):
    action: list[Standing] = Field(default=[], max_length=20)
    """Only changes to one of these actions. By default, all."""


class OpenChanges(Answer):
    items: list[Change]
    """`component` is the present id, which differs from the feed's after a change of name."""
    next: str | None
    """The `cursor` of the next page; null on the last."""
    counts: dict[Standing, int]
    """Of all open changes, by action. Counting stops at 200."""


class AcknowledgementRequest(Document):
    note: Note | None = None
    """What was decided or done."""


class BulkAcknowledgement(AcknowledgementRequest, OpenQuestion):
    through: Annotated[int, Field(strict=True, ge=1, le=2**53)]
    """The `id` of the newest change that was seen. Later ones stay open."""


class Acknowledged(Answer):
    acknowledged: int
