"""One import in progress, as each of its steps sees it."""

from collections.abc import Iterable
from dataclasses import dataclass

from sqlalchemy import Connection

from app.core.errors import ModelError
from app.core.model import HORIZON_IN_LIVES, Situation
from app.core.support.caching import cached_property
from app.families.shared.document import FamilyDocument
from app.files.table import Table
from app.schemas.clock import time_of
from app.schemas.file_reading import Suggestion
from app.schemas.jobs import ImportResult
from app.services.access.callers import Caller
from app.services.lookup import LoadedModel

_MOST_WARNINGS = 50


@dataclass(frozen=True)
class Import:
    connection: Connection
    caller: Caller
    table: Table
    ids: list[str]
    """The stored id of each of the table's components."""
    model: str
    loaded: LoadedModel
    result: ImportResult

    @property
    def document(self) -> FamilyDocument:
        return self.loaded.document

    @cached_property
    def typical_life(self) -> float | None:
        """Of a new component, roughly, if the model has a prior."""
        if not self.document.has_prior:
            return None
        try:
            new = self.document.model_copy(update={"horizon": None}).build().assume(Situation())
            return float(new.horizon / HORIZON_IN_LIVES)
        except ModelError:
            return None

    def time(self, stamp: float) -> float | str:
        return time_of(float(stamp), self.table.clock)

    def warn(self, warnings: Iterable[str]) -> None:
        """For the warnings that may come once for each component."""
        known = self.result.warnings
        for warning in warnings:
            if len(known) < _MOST_WARNINGS and warning not in known:
                known.append(warning)


def suggest(result: ImportResult, option: str, value: str, warning: str) -> None:
    result.warnings.append(warning)
    result.suggestions.append(Suggestion(option=option, value=value, warning=warning))
