"""Finding what is stored: a model or a component by its name, and a page by its cursor."""

import base64
import json
import re
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from cachetools import LRUCache
from pydantic import Field, TypeAdapter
from sqlalchemy import Connection

from app.core.errors import ModelError
from app.core.model import HORIZON_IN_LIVES, Model, Situation
from app.core.support.caching import cached_property
from app.families.registry import parse_model
from app.families.shared.document import FamilyDocument
from app.services.errors import Invalid, NotFound
from app.settings import limits_lifted
from app.store import components, models
from app.store.components import ComponentRow


@dataclass(frozen=True)
class LoadedModel:
    """A parsed model document, and its numerical model, which is built on first use."""

    document: FamilyDocument
    characters: int
    """The length of its stored text."""

    @cached_property
    def core(self) -> Model[Any, Any]:
        return self.document.build()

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


_CACHED_CHARACTERS = 2**26
_MOST_CACHED = 256
"""With `_CACHED_CHARACTERS`, a judgement: room for 256 small documents or 16 of the largest."""

# A document may be megabytes long, so a request neither fetches nor parses one that is here. The
# key holds the revision's time, since a transaction that rolls back frees its number.
_loaded: LRUCache[tuple[str, int, float], LoadedModel] = LRUCache(
    _CACHED_CHARACTERS,
    getsizeof=lambda model: min(
        max(model.characters, _CACHED_CHARACTERS // _MOST_CACHED), _CACHED_CHARACTERS
    ),
)
_loaded_lock = threading.Lock()


def no_model(model: str) -> NotFound:
    return NotFound(f"There is no model '{model}'. Store it with PUT /v1/models/{model}.")


def no_component(component: str) -> NotFound:
    return NotFound(
        f"There is no component '{component}'. Register it with PUT /v1/components/{component}."
    )


def load_revision(connection: Connection, model: str, revision: int) -> LoadedModel:
    key = (model, revision, models.revised_at(connection, model, revision) or 0.0)
    with _loaded_lock:
        if known := _loaded.get(key):
            return known
    row = models.revision(connection, model, revision)
    if row is None:
        raise no_model(model)
    with limits_lifted():  # a stored model must load even if the limits were lowered since
        loaded = LoadedModel(parse_model(json.loads(row.document)), len(row.document))
    with _loaded_lock:
        return _loaded.setdefault((model, revision, row.created_at), loaded)


def load_latest(
    connection: Connection, model: str, *, hold: bool = False
) -> tuple[int, LoadedModel]:
    """With `hold`, no revision can be added until the transaction ends."""
    revision = models.latest_revision(connection, model, hold=hold) or 0
    return revision, load_revision(connection, model, revision)


def model_of(connection: Connection, component: ComponentRow) -> LoadedModel:
    return load_revision(connection, component.model, component.model_revision)


def documents_of(
    connection: Connection, rows: Iterable[ComponentRow]
) -> dict[tuple[str, int], FamilyDocument]:
    """The components' model documents, by model and revision."""
    wanted = {(row.model, row.model_revision) for row in rows}
    return {key: load_revision(connection, *key).document for key in wanted}


def documents_on_asset(connection: Connection, asset: str) -> list[FamilyDocument]:
    """The models of the components that are in service on an asset."""
    keys = components.models_on_asset(connection, asset)
    return [load_revision(connection, *key).document for key in keys]


def find_component(connection: Connection, component: str) -> ComponentRow:
    row = components.find(connection, component)
    if row is None:
        raise no_component(component)
    return row


def lock_component(connection: Connection, component: str) -> ComponentRow:
    row = components.lock(connection, [component]).get(component)
    if row is None:
        raise no_component(component)
    return row


def serial_of(text: str) -> int:
    """The number that an id in a path names; 0, which nothing has, if it names none."""
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else 0


_Key = TypeVar("_Key")

Count = Annotated[int, Field(ge=0, lt=2**63)]
Rank = Annotated[int, Field(ge=0, lt=100)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]


class Cursors(Generic[_Key]):
    """Opaque cursors for keyset pagination. Each holds the sort key of a page's last item."""

    def __init__(self, adapter: TypeAdapter[_Key]) -> None:
        self._adapter = adapter

    def write(self, key: _Key) -> str:
        return base64.urlsafe_b64encode(self._adapter.dump_json(key)).decode().rstrip("=")

    def read(self, cursor: str) -> _Key:
        try:
            return self._adapter.validate_json(base64.urlsafe_b64decode(cursor + "=="))
        except ValueError:
            raise Invalid.at("cursor", "Pass the `next` of the page before, unchanged.") from None
