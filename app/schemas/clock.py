"""Clocks, and the times that they tell.

A time is stored as a stamp: a usage clock's own number, or whole microseconds since 1970-01-01
UTC. Both are exact as doubles, and order the same way in every database.
"""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, GetCoreSchemaHandler, GetPydanticSchema, model_validator
from pydantic_core import CoreSchema, core_schema

from app.schemas.base import Document, FieldError, Name, Number

ClockKind = Literal["usage", "calendar"]

MICROSECONDS_IN = {"seconds": 1e6, "minutes": 6e7, "hours": 3.6e9, "days": 8.64e10}
DAY = MICROSECONDS_IN["days"]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_EXACT_YEARS = range(1700, 2250)
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d+)?(?P<offset>[Zz]|[+-]\d\d:\d\d)?", re.ASCII
)


def calendar_stamp(text: str) -> float:
    """The stamp of an RFC 3339 time."""
    match = _RFC_3339.fullmatch(text)
    if not match:
        raise ValueError("Give an RFC 3339 time, such as 2026-03-01T12:00:00Z.")
    if not match["offset"]:
        raise ValueError("This time has no UTC offset. End it with Z, or with one like +01:00.")
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError as error:
        raise ValueError(f"There is no such time: {error}.") from None
    if moment.year not in _EXACT_YEARS:
        raise ValueError(f"Give a year from {_EXACT_YEARS[0]} to {_EXACT_YEARS[-1]}.")
    return float((moment - _EPOCH) // _MICROSECOND)


def calendar_time(stamp: float) -> str:
    """The RFC 3339 time, in UTC, of a stamp."""
    return (_EPOCH + round(stamp) * _MICROSECOND).isoformat().replace("+00:00", "Z")


def date_or_none(stamp: float) -> str | None:
    """The time of a stamp, unless that is past the year 9999."""
    try:
        return calendar_time(stamp)
    except OverflowError:
        return None


def stamp_of_answer(date: str) -> float:
    """The stamp of a time that the service wrote, which may lie in any year."""
    return float((datetime.fromisoformat(date) - _EPOCH) // _MICROSECOND)


def wall_time(seconds: float) -> str:
    """The RFC 3339 time of a reading of `time.time()`."""
    return calendar_time(seconds * MICROSECONDS_IN["seconds"])


def rounded(duration: float) -> str:
    """A duration as a person would say it."""
    return f"{duration:,.0f}" if 100 <= duration < 1e12 else f"{duration:.3g}"


def time_of(stamp: float, kind: ClockKind) -> float | str:
    return calendar_time(stamp) if kind == "calendar" else stamp


def stamp_of(time: float | str, kind: ClockKind) -> float:
    """The stamp of a time, which must be of the clock's kind."""
    if isinstance(time, str):
        if kind == "usage":
            raise ValueError(
                "The clock is a usage clock, so give the time as a number. A component takes "
                "dates if its `installed_at` is a date."
            )
        return calendar_stamp(time)
    if kind == "calendar":
        raise ValueError(
            "The clock is a calendar clock, so give an RFC 3339 time such as 2026-03-01T12:00:00Z."
        )
    return time


def _with_one_error(source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    message = "Give a finite number on a usage clock, or an RFC 3339 time on a calendar clock."
    return core_schema.custom_error_schema(handler(source), "time", custom_error_message=message)


ONE_TIME_ERROR = GetPydanticSchema(_with_one_error)

Time = Annotated[
    Number | Annotated[str, Field(strict=True, json_schema_extra={"format": "date-time"})],
    ONE_TIME_ERROR,
]
"""A time as a client writes it. `stamp_of` checks it against a clock."""


def _as_time(text: str) -> str:
    text = re.sub(r" (?=\d\d:\d\d$)", "+", text)  # a query turns an unescaped + into a space
    return calendar_time(calendar_stamp(f"{text}T00:00:00Z" if _DATE.fullmatch(text) else text))


Date = Annotated[str, Field(strict=True, examples=["2026-03-01"]), AfterValidator(_as_time)]
"""An RFC 3339 time, or a plain date, which means the start of that day in UTC."""


class Clock(Document):
    kind: ClockKind
    """`usage`: times are numbers. `calendar`: times are RFC 3339 with an offset."""
    unit: Name
    """The unit of durations and rates. On a calendar clock: seconds, minutes, hours or days."""

    @model_validator(mode="after")
    def _calendar_units_are_known(self) -> Self:
        if self.kind == "calendar" and self.unit not in MICROSECONDS_IN:
            raise FieldError(f"On a calendar clock use {', '.join(MICROSECONDS_IN)}.", "unit")
        return self

    @property
    def stamps_in_unit(self) -> float:
        return MICROSECONDS_IN[self.unit] if self.kind == "calendar" else 1.0

    def date_after(self, stamp: float, duration: float | None) -> str | None:
        """The date `duration` after a stamp, if this is a calendar and has such a date."""
        if self.kind == "usage" or duration is None:
            return None
        return date_or_none(stamp + duration * self.stamps_in_unit)

    def reading(self, time: float | str) -> float:
        """A time in the clock's unit, counted from its zero."""
        return stamp_of(time, self.kind) / self.stamps_in_unit
