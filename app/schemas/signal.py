"""A signal with a failure threshold."""

from typing import Literal, Self

from pydantic import Field, model_validator

from app.schemas.base import Document, FieldError, Flag, Name, Number

Direction = Literal["rising", "falling"]


def check_direction(initial: float | None, threshold: float, direction: Direction | None) -> None:
    if initial is None:
        return
    if initial == threshold:
        raise FieldError("The threshold equals the initial level. Move one of them.", "threshold")
    if direction and (direction == "rising") != (threshold > initial):
        raise FieldError(
            f"A {direction} signal from {initial:g} starts past the threshold {threshold:g}. "
            "Leave out `direction`, or correct the levels.",
            "direction",
        )


class Signal(Document):
    initial: Number | None = None
    """The level when new. An observation at installation overrides it."""
    threshold: Number
    direction: Direction | None = None
    """By default, from `initial` towards `threshold`."""

    @model_validator(mode="after")
    def _starts_short_of_the_threshold(self) -> Self:
        check_direction(self.initial, self.threshold, self.direction)
        return self


class SignalLabel(Document):
    """What the pages call the signal. It changes no forecast."""

    name: Name | None = None
    unit: Name | None = None


class ValidReadings(Document):
    missing: list[Number] = Field(default=[], max_length=16)
    """Values that stand for no reading, such as -999."""
    range: tuple[Number | None, Number | None] | None = None
    """The lowest and the highest true reading. Null leaves an end open."""

    @model_validator(mode="after")
    def _range_rises(self) -> Self:
        low, high = self.range or (None, None)
        if low is not None and high is not None and low >= high:
            raise FieldError("Give the lower end first, and then a higher one.", "range")
        return self


class ReadingRules(ValidReadings):
    """Which readings are set aside. `missing` applies to every column. `range` applies to the
    signal, or where there is none to every sensor."""

    channels: dict[Name, ValidReadings] = Field(default={}, max_length=256)
    """For a channel, a condition or a member: its own `missing` and `range`, in place of those."""
    screen: Flag = True
    """Whether to look for spikes, stuck runs and undeclared steps."""
    steps: Flag = True
    """False if steps are part of the wear, and so are to be learned. A fit may find that."""
