"""Opaque cursors: the sort key of a page's last item."""

import base64
from typing import Annotated, Generic, TypeVar

from pydantic import Field, TypeAdapter

from app.services.errors import Invalid

_Key = TypeVar("_Key")

Count = Annotated[int, Field(ge=0, lt=2**63)]
Rank = Annotated[int, Field(ge=0, lt=100)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]


class Cursors(Generic[_Key]):
    def __init__(self, adapter: TypeAdapter[_Key]) -> None:
        self._adapter = adapter

    def write(self, key: _Key) -> str:
        return base64.urlsafe_b64encode(self._adapter.dump_json(key)).decode().rstrip("=")

    def read(self, cursor: str) -> _Key:
        try:
            return self._adapter.validate_json(base64.urlsafe_b64decode(cursor + "=="))
        except ValueError:
            raise Invalid.at("cursor", "Pass the `next` of the page before, unchanged.") from None
