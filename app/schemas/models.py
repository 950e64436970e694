"""Stored models, as answers list them."""

from typing import Literal

from pydantic import JsonValue

from app.schemas.base import Answer

FitFamily = Literal["auto", "learned", "diffusion"]
"""What can be fitted from a model of another family."""


class StoredModel(Answer):
    id: str
    revision: int
    created_at: str
    created_by: str
    has_prior: bool
    """False if it was never fitted and gives no prior."""
    document: dict[str, JsonValue]
    """As it was PUT, with its defaults filled in."""


class ModelPage(Answer):
    items: list[StoredModel]
    next: str | None
    """The `cursor` of the next page; null on the last."""
