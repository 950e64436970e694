"""Real servers on loopback, and a client light enough not to be what is measured."""

import json
import os
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from select import select
from tempfile import TemporaryDirectory
from typing import Any

import httptools
from sqlalchemy import create_engine, make_url

ROOT = Path(__file__).parents[1]
POSTGRES_URL = os.environ.get(
    "WEARCAST_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres"
)
ONE_STATE = {
    "family": "diffusion",
    "clock": {"kind": "usage", "unit": "hours"},
    "signal": {"initial": 0, "threshold": 100},
    "rates": 0.5,
    "variance": 0.25,
}
_START_SECONDS = 300


class Client:
    """One connection, made again if the server closes it."""

    def __init__(self, port: int, headers: Mapping[str, str] | None = None) -> None:
        self.port, self.headers = port, dict(headers or {})
        self.status, self.body, self.received = 0, b"", dict[str, str]()
        self._socket: socket.socket | None = None
        self._complete = self._keep = False

    def send(self, method: str, path: str, body: bytes = b"") -> None:
        if self._socket and select([self._socket], [], [], 0)[0]:  # closed while it was idle
            self.close()
        if self._socket is None:
            self._socket = socket.create_connection(("127.0.0.1", self.port), timeout=300)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        lines = "".join(f"{name}: {value}\r\n" for name, value in self.headers.items())
        head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n"
        self._socket.sendall(f"{head}{lines}\r\n".encode() + body)

    def receive(self) -> int:
        self._parser = httptools.HttpResponseParser(self)
        self.body, self._complete = b"", False
        while self._socket and not self._complete:
            if not (data := self._socket.recv(2**16)):
                self.close()
                raise ConnectionError("The server closed the connection.")
            self._parser.feed_data(data)
        if not self._keep:
            self.close()
        return self.status

    def call(self, method: str, path: str, body: object = None) -> Any:
        """The JSON of a success. Anything else stops the benchmark."""
        sent = body if isinstance(body, bytes) else json.dumps(body).encode() if body else b""
        self.send(method, path, sent)
        if self.receive() >= 400:
            raise RuntimeError(f"{method} {path}: {self.status} {self.body[:500]!r}")
        return json.loads(self.body) if self.body[:1] in (b"{", b"[") else None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def on_header(self, name: bytes, value: bytes) -> None:
        self.received[name.decode().lower()] = value.decode()

    def on_body(self, data: bytes) -> None:
        self.body += data

    def on_message_complete(self) -> None:
        self.status, self._keep = self._parser.get_status_code(), self._parser.should_keep_alive()
        self._complete = True


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def empty_database(backend: str, folder: Path) -> Iterator[str]:
    """The URL of a new `sqlite` or `postgres` database, which is dropped afterwards."""
    name = f"wearcast_test_{uuid.uuid4().hex[:12]}"
    if backend == "sqlite":
        yield f"sqlite:///{folder / name}.db"
        return
    url = make_url(POSTGRES_URL).set(drivername="postgresql+psycopg")
    engine = create_engine(url, isolation_level="AUTOCOMMIT", connect_args={"connect_timeout": 3})
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    try:
        yield url.set(database=name).render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
        engine.dispose()


@contextmanager
def scratch_database(backend: str = "sqlite") -> Iterator[str]:
    """SQLite goes beside the checkout, since a temporary folder may be in memory."""
    with (
        TemporaryDirectory(dir=ROOT, prefix=".bench-") as folder,
        empty_database(backend, Path(folder)) as url,
    ):
        yield url


def environment(**settings: object) -> dict[str, str]:
    """This process's environment, with only the given WEARCAST_* settings."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("WEARCAST_")}
    given = {f"WEARCAST_{name.upper()}": str(value) for name, value in settings.items()}
    return {**kept, **given, "PYTHONPATH": str(ROOT)}


@contextmanager
def running(
    arguments: Sequence[object], ready: str, **settings: object
) -> Iterator[tuple[Client, int]]:
    """A client of a server that takes `--port`, and the server's process id."""
    port = free_port()
    with TemporaryDirectory() as folder, (Path(folder) / "log").open("w+") as log:
        words = [*map(str, arguments), "--port", str(port)]
        process = subprocess.Popen(words, env=environment(**settings), stdout=log, stderr=log)
        try:
            with closing(Client(port)) as client:
                end = time.monotonic() + _START_SECONDS
                while client.status != 200:
                    if process.poll() is not None or time.monotonic() > end:
                        raise RuntimeError(f"{words} did not start: {Path(log.name).read_text()}")
                    time.sleep(0.1)
                    with suppress(OSError):
                        client.send("GET", ready)
                        client.receive()
                client.close()
                yield client, process.pid
        finally:
            process.terminate()
            process.wait(90)


@contextmanager
def wearcast(database_url: str, **settings: object) -> Iterator[tuple[Client, int]]:
    """`wearcast serve` as it is run for a fleet: with a key, logs and metrics."""
    command = [sys.executable, "-m", "app"]
    settings = {"database_url": database_url, "max_requests_per_second": 10**6, **settings}
    making = [*command, "keys", "create", "--role", "admin"]
    key = subprocess.check_output(making, env=environment(**settings), text=True).strip()
    with running([*command, "serve"], "/readyz", **settings) as (client, pid):
        client.headers["Authorization"] = f"Bearer {key}"
        yield client, pid


def megabytes(pid: int, field: str = "VmRSS") -> float:
    """A process's resident memory on Linux; `VmHWM` is its peak."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1000
