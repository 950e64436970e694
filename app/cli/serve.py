"""`wearcast serve` and `wearcast demo`."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from app.cli.local import opened_database, read_settings
from app.cli.worker import require_celery

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")]
Workers = Annotated[int, typer.Option(min=1, help="The number of server processes.")]

_DRAIN_SECONDS = 60
_IDLE_SECONDS = 75
"""Longer than proxies keep an idle connection, so that none is closed as a request sets out."""


def serve(host: Host = "127.0.0.1", port: Port = 8000, workers: Workers = 1) -> None:
    """Migrate the database, then serve the API and the pages."""
    with _scratch_folder():
        if read_settings().broker_url:
            require_celery()
        with opened_database():
            typer.echo(f"Wearcast is starting at {_url(host, port)}", err=True)
        _run(host, port, workers)


def demo(host: Host = "127.0.0.1", port: Port = 8000, workers: Workers = 1) -> None:
    """Serve a simulated aircraft fleet, from a database that is deleted at the end."""
    with _scratch_folder() as folder:
        os.environ["WEARCAST_DATABASE_URL"] = f"sqlite:///{folder / 'demo.db'}"
        for outside in ("WEARCAST_BROKER_URL", "WEARCAST_WEBHOOK_URLS"):
            os.environ.pop(outside, None)
        from app.services.demo import seed_demo

        with opened_database() as database:
            component = seed_demo(database)
        url = _url(host, port)
        typer.echo(
            f"A simulated aircraft fleet is starting. Nothing is kept after Ctrl-C.\n\n"
            f"  Fleet page  {url}/\n"
            f"  API docs    {url}/docs\n\n"
            f"  curl '{url}/v1/components/{component}/residual-life?t=500&p=0.05&p=0.5'\n"
        )
        _run(host, port, workers)


def _url(host: str, port: int) -> str:
    shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{shown}]:{port}" if ":" in shown else f"http://{shown}:{port}"


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    """Also where the server's processes pool their metrics. Enter it before importing those."""
    # Uvicorn raises the signal again once it has drained, and the folder must still be removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(0))
    with TemporaryDirectory(prefix="wearcast-", ignore_cleanup_errors=True) as folder:
        (Path(folder) / "metrics").mkdir()
        os.environ.setdefault("PROMETHEUS_MULTIPROC_DIR", str(Path(folder) / "metrics"))
        yield Path(folder)


def _run(host: str, port: int, workers: int) -> None:
    import uvicorn

    uvicorn.run(
        "app.main:app",
        host=host,
        port=port,
        workers=workers,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=_IDLE_SECONDS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        timeout_worker_healthcheck=_DRAIN_SECONDS,
    )
