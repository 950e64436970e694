"""A signal with a failure threshold."""

from typing import Literal, Self

from pydantic import model_validator

from app.schemas.base import Document, FieldError, Name, Number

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
