"""Why a request is refused. A refusal names the field, the cause and how to correct it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar, Self

from app.core.errors import ModelError, NotEnoughData
from app.schemas.problems import MOST_FAULTS, Fault, summary

_log = logging.getLogger(__name__)


class Refusal(Exception):
    status: ClassVar[int]
    slug: ClassVar[str]
    title: ClassVar[str]

    def __init__(self, detail: str, faults: Sequence[Fault] = (), **extra: object) -> None:
        super().__init__(detail)
        self.faults = list(faults[:MOST_FAULTS])
        self.every_fault = faults
        """`faults` has only as many as an answer shows."""
        self.extra = extra

    @classmethod
    def of(cls, faults: Sequence[Fault]) -> Self:
        return cls(summary(faults), faults)

    @classmethod
    def at(cls, field: str, message: str) -> Self:
        return cls.of([Fault(field=field, message=message)])


class Malformed(Refusal):
    status, slug, title = 400, "malformed", "The body is not JSON"


class Unauthenticated(Refusal):
    status, slug, title = 401, "unauthenticated", "An API key is needed"


class Forbidden(Refusal):
    status, slug, title = 403, "forbidden", "This is not allowed"


class NotFound(Refusal):
    status, slug, title = 404, "not-found", "There is no such thing"


class Conflict(Refusal):
    status, slug, title = 409, "conflict", "This conflicts with what is stored"


class NoForecastYet(Refusal):
    status, slug, title = 409, "not-enough-data", "There is not enough data for a forecast"


class Exists(Refusal):
    status, slug, title = 412, "exists", "This exists already"

    @classmethod
    def named(cls, noun: str, name: str) -> Self:
        return cls(f"The {noun} '{name}' exists, and `If-None-Match: *` asked only to create it.")


class TooLarge(Refusal):
    status, slug, title = 413, "too-large", "The request is too large"


class Invalid(Refusal):
    status, slug, title = 422, "invalid", "The request is not valid"


class Unanswerable(Refusal):
    status, slug, title = 422, "unanswerable", "The model cannot answer this"


class TooManyRequests(Refusal):
    status, slug, title = 429, "too-many-requests", "There are too many requests"


@contextmanager
def refusing_what_cannot_be_computed() -> Iterator[None]:
    """Turn the core's failures into refusals, so that no answer is a guess or a NaN."""
    try:
        yield
    except NotEnoughData as error:
        raise NoForecastYet(str(error), readings_needed=error.readings_needed) from error
    except ModelError as error:
        raise Unanswerable(str(error)) from error
    except (ArithmeticError, ValueError) as error:
        _log.warning("A computation broke down", exc_info=True)
        raise Unanswerable(
            "The computation broke down numerically. Check the model and the history for "
            "values that are many orders of magnitude out of scale."
        ) from error


@contextmanager
def blaming_field(field: str) -> Iterator[None]:
    """Turn a ValueError into an `Invalid` refusal of that field."""
    try:
        yield
    except ValueError as error:
        raise Invalid.at(field, str(error)) from None
