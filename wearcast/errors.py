"""What the client raises, and how it passes on the service's warnings."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


class WearcastError(Exception):
    """The base of the client's errors."""


class Unreachable(WearcastError):
    """No answer came, or a private service did not start."""


@dataclass(frozen=True)
class Fault:
    field: str
    message: str
    row: int | None = None
    """Counted from 0 in a batch. In a table the header is row 1."""


class Problem(WearcastError):
    """The service refused a request. `raw` is its whole problem document (RFC 9457)."""

    def __init__(self, status: int, raw: Mapping[str, Any]) -> None:
        super().__init__(status, raw)
        self.status = status
        self.raw = dict(raw)
        self.kind: str = raw.get("type", "").rpartition(":")[2]
        self.detail: str = raw["detail"]
        self.faults = [
            Fault(each.get("field", ""), each.get("message", ""), each.get("row"))
            for each in raw.get("errors", ())
        ]

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"


class JobFailed(WearcastError):
    """A fit, a backtest or a large import ended with no result."""

    def __init__(self, job: str, detail: str) -> None:
        super().__init__(job, detail)
        self.job = job
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class WearcastWarning(UserWarning):
    """Something that the service had to guess, or that weakens an answer."""


def pass_on(messages: Iterable[str]) -> None:
    """Warn at the caller's line, since a script seldom looks at an answer's `warnings`."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, WearcastWarning, stacklevel=level)


@contextmanager
def needing_extra(extra: str) -> Iterator[None]:
    """Around the import of an optional library."""
    try:
        yield
    except ModuleNotFoundError as error:
        message = f"This needs {error.name}. Install it with: pip install 'wearcast[{extra}]'"
        raise ModuleNotFoundError(message, name=error.name) from None
