"""The life of a connection, and calls to any route."""

from collections.abc import Mapping
from typing import Any, Self

from wearcast.private import PrivateService
from wearcast.rows import Rows
from wearcast.transport import Transport


class Connection:
    def __init__(self, transport: Transport, key: str | None, private: PrivateService | None):
        self.url, self.key = transport.url, key
        self._transport, self._private = transport, private

    def __repr__(self) -> str:
        return f"<{'Private ' if self._private else ''}Wearcast service at {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()
        if self._private:
            self._private.stop()

    def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, Any] | None = None,
        json: Any = None,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        idempotent: bool | None = None,
    ) -> Any:
        """Call any route, such as `/v1/fleet/demand`, and give its JSON, or else its text.

        `idempotent` says whether a request that may have been carried out can be sent again. By
        default a GET or a PUT can.
        """
        return self._transport.send(
            method,
            path,
            params=params,
            json=json,
            content=content,
            headers=headers,
            idempotent=idempotent,
        )

    def items(self, path: str, **params: Any) -> Rows[dict[str, Any]]:
        """The items of all the pages of a list, such as `/v1/models`."""
        return Rows(self._transport.pages(path, params))
