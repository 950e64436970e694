"""Typed answers. Each keeps the service's whole answer in `raw`, with any newer fields."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from wearcast.errors import pass_on


@dataclass(frozen=True, kw_only=True)
class Answer:
    warnings: list[str]
    raw: dict[str, Any] = field(repr=False)


_A = TypeVar("_A", bound=Answer)


def read_answer(kind: type[_A], raw: Mapping[str, Any], **more: Any) -> _A:
    """Unknown fields are passed over, and warnings passed on."""
    known = {"warnings": [], **raw, "raw": raw, **more}
    answer = kind(**{each.name: known[each.name] for each in fields(kind) if each.name in known})
    pass_on(answer.warnings)
    return answer


@dataclass(frozen=True, kw_only=True)
class Receipt(Answer):
    """The events are on disk."""

    accepted: int
    duplicates: int
    """Events that were stored or voided before, and changed nothing."""
    rejected: list[dict[str, Any]] = field(default_factory=list)
    """Of a partial batch: the `row`, from 0, and `detail` of each event that was not stored."""


@dataclass(frozen=True, kw_only=True)
class ImportResult(Answer):
    id: str | None = None
    """What `Service.undo_import` takes. None in a dry run."""
    replaced: int = 0
    """With `conflicts="replace"`: how many events took a stored one's place."""
    accepted: int
    duplicates: int
    components_created: int
    dry_run: bool
    file: dict[str, Any] = field(repr=False)
    """How the table was read: the role of each column, the counts and the first rows."""


@dataclass(frozen=True, kw_only=True)
class Undoing(Answer):
    """What undoing an import did. `warnings` say what it left, and why."""

    voided: int
    kept: int
    """Events that stay, because a later import or a post gave them too."""
    brought_back: int
    components_archived: int
    model_archived: bool


@dataclass(frozen=True, kw_only=True)
class ArchiveEntry(Answer):
    id: str
    """The entry's, which `Service.restore` takes."""
    kind: str
    name: str
    restored_as: str | None


@dataclass(frozen=True, kw_only=True)
class Fit(Answer):
    """A proposed revision of a model. `Service.adopt` stores it."""

    job: str
    family: str
    units: int
    """The number of histories that it was fitted to."""
    document: dict[str, Any] = field(repr=False)
    diagnostics: dict[str, Any] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Advice(Answer):
    action: str
    """`continue`, `plan` or `replace_now`."""
    reason: str
    due: float | None
    """The duration from `at` within which to replace. None if that is past the horizon."""
    due_date: str | None
    at: float | str
    unit: str
