"""The strict building blocks of every document."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Discriminator, Field, Tag

LARGEST = 1e50
"""No number is larger than this, and none that must be positive is smaller than its inverse, so
that the squares and ratios in a forecast stay finite."""


def _not_tiny(value: float) -> float:
    if 0 < value < 1 / LARGEST:
        raise ValueError(f"This number is too small. Keep it at or above {1 / LARGEST:g}.")
    return value


_FINITE = Field(strict=True, allow_inf_nan=False)
Number = Annotated[float, _FINITE, Field(ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, _FINITE, Field(ge=0, le=LARGEST), AfterValidator(_not_tiny)]
Positive = Annotated[float, _FINITE, Field(gt=0, le=LARGEST), AfterValidator(_not_tiny)]
Probability = Annotated[float, _FINITE, Field(ge=0, le=1)]
Flag = Annotated[bool, Field(strict=True)]
LONGEST_NAME = 200
Name = Annotated[
    str, Field(strict=True, min_length=1, max_length=LONGEST_NAME, pattern=r"^[^\x00-\x1f\x7f]+$")
]


MOST_ATTRIBUTES = 64


def _number_or_label(value: Any) -> str:
    return "<label>" if isinstance(value, str) else "<number>"


_Attribute = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Name, Tag("<label>")],
    Discriminator(_number_or_label),
]
AttributeValues = Annotated[dict[Name, _Attribute], Field(max_length=MOST_ATTRIBUTES)]


class Document(BaseModel):
    """Something that a client writes. An unknown field is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


class Answer(BaseModel):
    """Something that the service writes. It never holds NaN or infinity."""

    model_config = ConfigDict(
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


class FieldError(ValueError):
    """Raised by a validator that looks across fields, to name the one at fault.

    `path` leads to that field from the document being validated.
    """

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


def _number_or_object(value: Any) -> str:
    return "<object>" if isinstance(value, dict | BaseModel) else "<number>"


NUMBER_OR_OBJECT = Discriminator(_number_or_object)
"""Picks one branch of a union, so that a mistake gives one error. Tags are written in angle
brackets, and error messages leave them out of a field's path."""
