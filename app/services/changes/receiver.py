"""One attempt to hand a change to a receiver, signed as Standard Webhooks.

A URL may hold a password or a token. So a receiver goes by a hash, a failure by its kind, and
requests go straight to HTTPX's transport, which logs no URL and follows no redirect.
"""

import base64
import hashlib
import json
import threading
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import NamedTuple

import httpx
from standardwebhooks import Webhook

from app.store.changes import ChangeRow

ANSWER_SECONDS = 15.0
"""How long a receiver has for the whole of an attempt. A judgement."""
_UNAVAILABLE = (429, 502, 503, 504)


class Failure(NamedTuple):
    why: str
    of_receiver: bool
    """False if it may be this one change that the receiver will not take."""


class Receiver:
    def __init__(self, url: str, secret: str) -> None:
        given = httpx.URL(url)
        self._url = given.copy_with(userinfo=b"")
        self.id = hashlib.sha256(str(self._url).encode()).hexdigest()[:12]
        self.host = self._url.netloc.decode()
        self._signer = Webhook(secret)
        self._tls = httpx.create_ssl_context()
        self._headers = {"content-type": "application/json", "user-agent": "Wearcast"}
        if given.userinfo:
            pair = base64.b64encode(f"{given.username}:{given.password}".encode())
            self._headers["authorization"] = f"Basic {pair.decode()}"

    def request(self, change: ChangeRow) -> httpx.Request:
        """Its id and body are the same at every attempt."""
        data = {"id": change.id, **json.loads(change.document)}
        body = json.dumps({"type": "advice.changed", "timestamp": data["changed_at"], "data": data})
        name, now = f"msg_{change.token}", datetime.now(UTC)
        headers = self._headers | {
            "webhook-id": name,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(name, now, body),
        }
        timeout = {"timeout": httpx.Timeout(ANSWER_SECONDS).as_dict()}
        return httpx.Request("POST", self._url, headers=headers, content=body, extensions=timeout)

    def send(self, change: ChangeRow) -> "Attempt":
        return Attempt(httpx.HTTPTransport(verify=self._tls), self.request(change))


class Attempt:
    """A request in a thread of its own, so that whoever waits for it can give up."""

    def __init__(self, transport: httpx.HTTPTransport, request: httpx.Request) -> None:
        self.outcome: Future[Failure | None] = Future()
        self._transport = transport
        threading.Thread(target=self._run, args=[request], name="webhook", daemon=True).start()

    def close(self) -> None:
        self._transport.close()

    def _run(self, request: httpx.Request) -> None:
        try:
            status = self._transport.handle_request(request).status_code  # the body is not read
        except Exception as error:
            self.outcome.set_result(Failure(type(error).__name__, of_receiver=True))
        else:
            failure = Failure(f"status {status}", of_receiver=status in _UNAVAILABLE)
            self.outcome.set_result(None if httpx.codes.is_success(status) else failure)
