"""The model families. A new one is registered here, and nowhere else."""

from typing import Annotated, get_args

from pydantic import Field, JsonValue, TypeAdapter

from app.schemas.base import Answer
from app.schemas.coupled import CoupledDocument
from app.schemas.diffusion import DiffusionDocument
from app.schemas.family import FamilyDocument
from app.schemas.hidden_state import HiddenStateDocument
from app.schemas.wear import WearDocument

_AnyFamily = DiffusionDocument | WearDocument | HiddenStateDocument | CoupledDocument

FAMILIES: dict[str, type[FamilyDocument]] = {
    get_args(family.model_fields["family"].annotation)[0]: family for family in get_args(_AnyFamily)
}
ModelDocument = Annotated[_AnyFamily, Field(discriminator="family")]
_ADAPTER: TypeAdapter[FamilyDocument] = TypeAdapter(ModelDocument)


def parse_model(data: object) -> FamilyDocument:
    """Raises pydantic's ValidationError."""
    return _ADAPTER.validate_python(data)


class StoredModel(Answer):
    id: str
    revision: int
    created_at: str
    created_by: str
    document: dict[str, JsonValue]
    """As it was PUT, with its defaults filled in."""


class ModelPage(Answer):
    items: list[StoredModel]
    next: str | None
    """The `cursor` of the next page; null on the last."""
