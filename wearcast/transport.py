"""Requests, and when it is safe to send one again."""

import random
import time
from collections.abc import Iterator, Mapping
from email.utils import parsedate_to_datetime
from json import dumps
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from wearcast.errors import Problem, Unreachable, WearcastError
from wearcast.values import given, plain

if TYPE_CHECKING:
    import httpx

PAGE_SIZE = 1000
"""The most that the service gives at once."""
_TOO_MANY_REQUESTS = 429
_PASSING_FAULTS = (502, 503, 504)
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 60.0
_CONNECT_SECONDS = 10.0
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class Transport:
    def __init__(self, url: str, key: str | None, timeout: float, retries: int) -> None:
        import httpx  # here, so that the `wearcast` command starts without it

        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError(
                f"'{url}' is not a service's address, such as http://127.0.0.1:8000. For a private "
                "service on a file, give `database`."
            )
        self.url = url.rstrip("/").removesuffix("/v1")
        self._retries = retries
        self._client = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {key.strip()}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
            mounts={f"all://{parts.netloc}": None} if parts.hostname in _LOOPBACK else None,
        )

    def close(self) -> None:
        self._client.close()

    def send(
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
        """The answer's JSON, or its text if it is of another type."""
        import httpx

        if self._client.is_closed:
            raise WearcastError("The connection is closed. Ask inside the `with` block.")
        if not path.startswith("/") or path.startswith("//"):
            raise ValueError(f"Give a path such as /v1/fleet, not '{path}'.")
        if json is not None:
            content = dumps(plain(json)).encode()
            headers = {"Content-Type": "application/json", **(headers or {})}
        query = given(**plain(params or {}))
        request = self._client.build_request(method, path, content=content, headers=headers)
        request.url = request.url.copy_merge_params(query) if query else request.url
        if idempotent is None:  # a second DELETE, or conditional PUT, is refused after the first
            conditional = "if-none-match" in request.headers or "if-match" in request.headers
            idempotent = request.method == "GET" or (request.method == "PUT" and not conditional)
        try:
            return _answer(self._with_retries(request, idempotent))
        except httpx.TransportError as error:
            cause = str(error).rstrip(".") or type(error).__name__
            harmless = request.method == "GET" or _never_sent(error)
            doubt = "" if harmless else " It may have carried out the request."
            raise Unreachable(f"{self.url} did not answer: {cause}.{doubt}") from error

    def pages(self, path: str, params: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """The items of every page."""
        query = {"limit": PAGE_SIZE, **params}
        while True:
            page = self.send("GET", path, params=query)
            yield from page["items"]
            if not page.get("next") or not page["items"]:
                return
            query["cursor"] = page["next"]

    def _with_retries(self, request: "httpx.Request", idempotent: bool) -> "httpx.Response":
        """What surely had no effect is sent again. In doubt, only what is idempotent is."""
        import httpx

        for attempt in range(self._retries):
            pause = min(_FIRST_PAUSE_SECONDS * 2**attempt, _LONGEST_PAUSE_SECONDS)
            pause *= random.uniform(0.5, 1.0)
            try:
                response = self._client.send(request)
            except httpx.TransportError as error:
                if not (idempotent or _never_sent(error)):
                    raise
            else:
                status = response.status_code
                again = status == _TOO_MANY_REQUESTS or (idempotent and status in _PASSING_FAULTS)
                pause = max(pause, _seconds_asked(response.headers.get("retry-after", "0")))
                if not again or pause > _LONGEST_PAUSE_SECONDS:
                    return response
            time.sleep(pause)
        return self._client.send(request)


def _never_sent(error: Exception) -> bool:
    import httpx

    return isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)


def _seconds_asked(retry_after: str) -> float:
    """Retry-After holds seconds or a date (RFC 9110)."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except ValueError:
        return 0.0


def _answer(response: "httpx.Response") -> Any:
    media_type = response.headers.get("content-type", "")
    try:
        body = response.json() if "json" in media_type else response.text
    except ValueError:
        body = None
    if response.is_success and body is not None and "html" not in media_type:
        return body
    if "problem+json" in media_type and isinstance(body, dict) and "detail" in body:
        raise Problem(response.status_code, body)
    detail = (
        f"{response.url.host} answered '{response.reason_phrase}', and not as Wearcast does. Check "
        "the address, and any proxy before it."
    )
    raise Problem(response.status_code, {"detail": detail})
