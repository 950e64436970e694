"""Fresh databases, and the service on loopback: in a thread, or as real processes."""

import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import httpx
import uvicorn
from sqlalchemy import exc

from app.settings import Settings
from tests.oracles.resources import ROOT, empty_database, environment, free_port
from tests.support import skip_outside_ci

__all__ = ["ROOT", "environment", "free_port"]

BACKENDS = ["sqlite", "postgres"]


@contextmanager
def fresh_database(backend, folder):
    """The URL of an empty database, which is dropped afterwards."""
    with ExitStack() as stack:
        try:
            url = stack.enter_context(empty_database(backend, folder))
        except (exc.OperationalError, exc.ProgrammingError):
            skip_outside_ci("no PostgreSQL server is usable: set WEARCAST_TEST_POSTGRES_URL to one")
        yield url


def wait_for(condition, seconds=400, pause=0.05):
    """The first true value of `condition()`."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, f"still waiting after {seconds} seconds"
        time.sleep(pause)
    return value


def client_of(port, **options):
    return httpx.Client(
        base_url=f"http://127.0.0.1:{port}", timeout=400, trust_env=False, **options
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
