"""One way for a command to call the API, with or without a running service."""

import asyncio
import secrets
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple
from urllib.parse import quote

import typer

from app.cli.file_options import flag
from app.cli.local import opened_database, read_settings
from app.cli.messages import fail, warn
from app.cli.remote import answer_of, connected
from app.files.errors import respell

if TYPE_CHECKING:
    import httpx

Reason = Annotated[str | None, typer.Option(help="Why, for the audit trail.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the items as JSON.")]
Limit = Annotated[int, typer.Option(min=1, max=1000, help="The most rows to show.")]

_REFUSALS = (404, 409, 422)


def route(*segments: str) -> str:
    """Dots are escaped too, since a URL drops the segments `.` and `..` from its path."""
    return "/v1/" + "/".join(quote(each, safe="").replace(".", "%2E") for each in segments)


def given(**fields: object) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


class Api(NamedTuple):
    """The service at `url`. With none, its routes run in this process, on the local database."""

    url: str | None
    key: str | None

    def ask(self, method: str, path: str, body: object = None, **query: object) -> Any:
        """The answer, whose warnings are printed. A refusal ends the command."""
        request = {"method": method, "url": path, "json": body, "params": given(**query)}
        if self.url:
            with connected(self.url, self.key) as client:
                response = client.request(**request)  # type: ignore[arg-type]
        else:
            response = asyncio.run(_in_process(request))
        if response.status_code in _REFUSALS and "problem" in response.headers["content-type"]:
            fail(respell(response.json()["detail"], flag))
        answer = answer_of(response)
        warn(answer.get("warnings", ()))
        return answer

    def items(self, path: str, **query: object) -> Iterator[dict[str, Any]]:
        """Those of every page."""
        page = self.ask("GET", path, limit=1000, **query)
        yield from page["items"]
        if page["next"]:
            yield from self.items(path, **{**query, "cursor": page["next"]})


async def _in_process(request: dict[str, Any]) -> "httpx.Response":
    import httpx
    from uvicorn.importer import import_from_string

    from app.cli.private import OneKey

    key = secrets.token_urlsafe(32)
    with opened_database() as database:
        embedded = import_from_string("app.main:embedded")
        application = embedded(read_settings(), database, OneKey({}, True, 0.0, key))
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(application),
            base_url="http://localhost",
            headers={"Authorization": f"Bearer {key}"},
        ) as client:
            return await client.request(**request)
