"""Events, as gateways post them and as histories list them.

Posted events are typed dictionaries, which validate several times faster than models.
"""

from typing import Annotated, Any, Literal, NotRequired, TypeVar

from pydantic import ConfigDict, Discriminator, Field, JsonValue, Tag, with_config
from typing_extensions import TypedDict

from app.schemas.base import Answer, Flag, Name, NonNegative, Number
from app.schemas.clock import Time

EventType = Literal[
    "transition", "observation", "replacement", "outcome", "maintenance", "ruling", "installation"
]
MaintenanceKind = Literal["restoration", "sensor_change", "overhaul"]
RulingKind = Literal["keep", "set_aside"]
Note = Annotated[str, Field(strict=True, max_length=1000, pattern=r"^[^\x00]*$")]
MOST_METERS = 32
ByMeter = Annotated[dict[Name, NonNegative], Field(max_length=MOST_METERS)]
OutcomeKind = Literal["failed", "removed"]

_STRICT = ConfigDict(extra="forbid")


@with_config(_STRICT)
class _Timed(TypedDict):
    time: Time
    reinstate: NotRequired[
        Annotated[Flag, Field(description="Store this event even though it was voided.")]
    ]


class Transition(_Timed):
    """The environment entered `state`. If it was there already, this is a heartbeat."""

    state: Name


class Observation(_Timed):
    """A reading: `value` for the signal, and `values` for channels, conditions or members."""

    value: NotRequired[Number | None]
    values: NotRequired[dict[Name, Number | None]]


class MemberReplacement(_Timed):
    """One member of a system was renewed."""

    member: Name


class Outcome(_Timed):
    """The component's service ended."""

    kind: OutcomeKind
    mode: NotRequired[Name | None]


class Maintenance(_Timed):
    """Work that moved the signal. After a `restoration` the true level has jumped, after a
    `sensor_change` only the readings have, and after an `overhaul` the component is as new."""

    kind: MaintenanceKind
    note: NotRequired[Note | None]


class Ruling(_Timed):
    """A person's word on the reading at `time`, which overrules the screening of readings."""

    kind: RulingKind
    note: NotRequired[Note | None]


class Move(_Timed):
    """The component was put on `asset`, or on the shelf if that is null."""

    asset: Name | None
    position: NotRequired[Name | None]


class MeterReading(_Timed):
    """What an asset's meters showed at a date. If one was exchanged then, `values` has the new
    meter's first value, and `replaced` the old one's last."""

    values: ByMeter
    replaced: NotRequired[ByMeter]


class TransitionEvent(Transition):
    component: Name
    type: Literal["transition"]


class ObservationEvent(Observation):
    component: Name
    type: Literal["observation"]


class ReplacementEvent(MemberReplacement):
    component: Name
    type: Literal["replacement"]


class OutcomeEvent(Outcome):
    component: Name
    type: Literal["outcome"]


class MaintenanceEvent(Maintenance):
    component: Name
    type: Literal["maintenance"]


class RulingEvent(Ruling):
    component: Name
    type: Literal["ruling"]


class MoveEvent(Move):
    component: Name
    type: Literal["installation"]


Event = Annotated[
    TransitionEvent
    | ObservationEvent
    | ReplacementEvent
    | OutcomeEvent
    | MaintenanceEvent
    | RulingEvent
    | MoveEvent,
    Field(discriminator="type"),
]


def _one_or_array(body: Any) -> str:
    return "<array>" if isinstance(body, list) else "<one>"


_T = TypeVar("_T")
OneOrMany = Annotated[
    Annotated[_T, Tag("<one>")] | Annotated[list[_T], Tag("<array>")], Discriminator(_one_or_array)
]


def _absent(value: object) -> bool:
    return value is None


class Rejection(Answer):
    row: int
    """The index in the batch, from 0."""
    detail: str


class Receipt(Answer):
    """The events are on disk."""

    accepted: int
    duplicates: int
    """Events that were stored or voided before, and changed nothing."""
    warnings: list[str] | None = Field(default=None, exclude_if=lambda value: not value)
    """Present only where something stored deserves a look."""
    rejected: list[Rejection] | None = Field(default=None, exclude_if=_absent)
    """With `partial`: every row that was not stored, and why."""


class StoredEvent(Answer):
    """An event. It has the fields of its type, and those of its voiding if it was voided."""

    type: Literal[EventType, "meter", "registration"]
    """A `registration` is one that was replaced, in the audit trail."""
    time: float | str
    state: str | None = Field(default=None, exclude_if=_absent)
    value: float | None = Field(default=None, exclude_if=_absent)
    values: dict[str, float] | None = Field(default=None, exclude_if=_absent)
    member: str | None = Field(default=None, exclude_if=_absent)
    kind: Literal[OutcomeKind, MaintenanceKind, RulingKind] | None = Field(
        default=None, exclude_if=_absent
    )
    mode: str | None = Field(default=None, exclude_if=_absent)
    asset: str | None = Field(default=None, exclude_if=_absent)
    """The asset to which a transition was posted, or on which the component was installed."""
    position: str | None = Field(default=None, exclude_if=_absent)
    note: str | None = Field(default=None, exclude_if=_absent)
    replaced: float | None = Field(default=None, exclude_if=_absent)
    """The last value of the meter that this reading's took over from."""
    registration: dict[str, JsonValue] | None = Field(default=None, exclude_if=_absent)
    """The fields as they stood before the change."""
    set_aside: str | None = Field(default=None, exclude_if=_absent)
    """Why a reading does not move the forecast, such as `spike`; for a channel, `name: spike`."""
    received_at: str | None = Field(default=None, exclude_if=_absent)
    received_by: str | None = Field(default=None, exclude_if=_absent)
    received_in: str | None = Field(default=None, exclude_if=_absent)
    """The id of the import whose undoing would void it."""
    voided_at: str | None = Field(default=None, exclude_if=_absent)
    voided_by: str | None = Field(default=None, exclude_if=_absent)
    reason: str | None = Field(default=None, exclude_if=_absent)


class HistoryPage(Answer):
    items: list[StoredEvent]
    next: str | None
    """The `cursor` of the next page; null on the last."""
