"""Commands that work through a running service."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.messages import fail

if TYPE_CHECKING:
    import httpx

Url = Annotated[
    str | None,
    typer.Option(
        envvar="WEARCAST_URL",
        help="A running service, such as http://127.0.0.1:8000. Without it, the command works "
        "straight on the database of WEARCAST_DATABASE_URL.",
    ),
]
Key = Annotated[
    str | None, typer.Option(envvar="WEARCAST_API_KEY", help="The API key for that service.")
]


@contextmanager
def connected(url: str, key: str | None) -> Iterator["httpx.Client"]:
    import httpx

    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        with httpx.Client(base_url=url, headers=headers, timeout=300) as client:
            yield client
    except (httpx.TransportError, httpx.InvalidURL) as error:
        fail(f"The service at {url} cannot be reached: {error}. Check --url, and that it runs.")


def answer_of(response: "httpx.Response") -> Any:
    """The JSON of a success. A refusal ends the command with the service's own words."""
    try:
        body = response.json()
    except ValueError:
        fail(f"{response.url} answered {response.status_code}, and not as Wearcast. Check --url.")
    if not response.is_success:
        hint = "\nGive the key in --key or WEARCAST_API_KEY." if response.status_code == 401 else ""
        fail(f"{body.get('detail', body)}{hint}")
    return body
