"""The service that `wearcast.connect()` starts, with a scratch folder as its one argument.

It writes its address and key to `address.json` in that folder. It ends, and removes the folder,
when its standard input has a line or closes, or its parent is gone.
"""

import json
import os
import secrets
import shutil
import socket
import sys
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer
import uvicorn
from uvicorn.importer import import_from_string

from app.cli.local import opened_database
from app.services.access.callers import LOCAL, Caller
from app.services.access.keys import KeyRing

_DRAIN_SECONDS = 2
_IDLE_SECONDS = 75
"""Longer than the client keeps an idle connection."""
_WATCH_SECONDS = 0.5


@dataclass(frozen=True)
class OneKey(KeyRing):
    """Shuts out the machine's other users. A stored key would outlive this process, and lock a
    named database against a later `wearcast serve`."""

    key: str

    @property
    def current(self) -> bool:
        return True

    def caller(self, key: str) -> Caller | None:
        return LOCAL if secrets.compare_digest(key.encode(), self.key.encode()) else None


def serve_privately(folder: Path) -> None:
    parent = os.getppid()
    try:
        with opened_database():  # which puts a bad file or setting in plain words
            listener = socket.create_server(("127.0.0.1", 0))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        config = uvicorn.Config(
            _application(f"http://127.0.0.1:{listener.getsockname()[1]}", folder),
            log_config=None,
            access_log=False,
            timeout_keep_alive=_IDLE_SECONDS,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
        )
        server = uvicorn.Server(config)
        _stop_when_abandoned(server, parent)
        server.run([listener])
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _application(url: str, folder: Path) -> Any:
    """The service, which takes one new key, and tells its address once it has started."""
    application, key = import_from_string("app.main:app"), secrets.token_urlsafe(32)
    own_lifespan = application.router.lifespan_context

    @asynccontextmanager
    async def lifespan(_: object) -> AsyncIterator[None]:
        async with own_lifespan(application):
            application.state.context.key_ring = OneKey({}, True, 0.0, key)
            draft = folder / "address.draft"
            draft.write_text(json.dumps({"url": url, "key": key}))
            draft.replace(folder / "address.json")
            yield

    application.router.lifespan_context = lifespan
    return application


def _stop_when_abandoned(server: uvicorn.Server, parent: int) -> None:
    def watch_input() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    def watch_parent() -> None:  # a fork of a killed parent may still hold the input open
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        server.should_exit = True

    for watch in (watch_input, watch_parent):
        threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    typer.run(serve_privately)
