"""Fresh databases, and the service on loopback: in a thread, or as real processes."""

import os
import socket
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import httpx
import uvicorn
from sqlalchemy import create_engine, exc, make_url

from app.settings import Settings
from tests.support import skip_outside_ci

ROOT = Path(__file__).parents[1]
POSTGRES_URL = os.environ.get(
    "WEARCAST_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres"
)
BACKENDS = ["sqlite", "postgres"]


@contextmanager
def fresh_database(backend, folder):
    """The URL of an empty database, which is dropped afterwards."""
    name = f"wearcast_test_{uuid.uuid4().hex[:12]}"
    if backend == "sqlite":
        yield f"sqlite:///{folder / name}.db"
        return
    url = make_url(POSTGRES_URL).set(drivername="postgresql+psycopg")
    engine = create_engine(url, isolation_level="AUTOCOMMIT", connect_args={"connect_timeout": 3})
    try:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"CREATE DATABASE {name}")
    except (exc.OperationalError, exc.ProgrammingError):
        skip_outside_ci("no PostgreSQL server is usable: set WEARCAST_TEST_POSTGRES_URL to one")
    try:
        yield url.set(database=name).render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
        engine.dispose()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120, pause=0.05):
    """The first true value of `condition()`."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, f"still waiting after {seconds} seconds"
        time.sleep(pause)
    return value


def client_of(port, **options):
    return httpx.Client(
        base_url=f"http://127.0.0.1:{port}", timeout=180, trust_env=False, **options
    )


@contextmanager
def in_thread(database_url, **settings):
    """A client of the service in this process. It has no background workers unless asked."""
    from app.main import create_app  # here, so that tests of the core alone start quickly

    quiet = {"job_workers": 0, "refresh_workers": 0, "log_level": "warning"}
    app = create_app(Settings(database_url=database_url, **{**quiet, **settings}))
    server = uvicorn.Server(uvicorn.Config(app, port=0, log_config=None, access_log=False))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        wait_for(lambda: server.started or not thread.is_alive(), pause=0.01)
        with client_of(server.servers[0].sockets[0].getsockname()[1]) as client:
            client.database = app.state.context.database
            yield client
    finally:
        server.should_exit = True
        thread.join()


def command(*arguments):
    return [sys.executable, "-m", "app", *map(str, arguments)]


def environment(**settings):
    """This process's environment, with only the given WEARCAST_* settings."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("WEARCAST_")}
    given = {f"WEARCAST_{name.upper()}": str(value) for name, value in settings.items()}
    return {**kept, **given, "PYTHONPATH": str(ROOT)}


def answers(client, path="/healthz"):
    try:
        return client.get(path).status_code == 200
    except httpx.TransportError:
        return False


@contextmanager
def as_process(log, *arguments, port=None, **settings):
    """A client of `wearcast ARGUMENTS`, by default `serve`. Its output goes to the file `log`."""
    port = port or free_port()
    with log.open("ab") as output:
        process = subprocess.Popen(
            command(*(arguments or ["serve"]), "--port", port),
            env=environment(**settings),
            cwd=log.parent,
            stdout=output,
            stderr=output,
        )
    try:
        with client_of(port) as client:
            wait_for(lambda: answers(client) or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            client.process = process
            yield client
    finally:
        process.terminate()
        process.wait(90)
