"""A service in a child process, for one client alone. `app/cli/private.py` is the other end."""

import json
import logging
import os
import shutil
import subprocess
import sys
import threading
import time
import weakref
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile, mkdtemp
from typing import IO
from urllib.parse import quote

from wearcast import launcher
from wearcast.errors import Unreachable

_log = logging.getLogger("wearcast")
_QUIET_SECONDS = 10.0
"""Longer than it takes to load numerics that are already compiled."""
_START_SECONDS = 300.0
_STOP_SECONDS = 15.0
_LOG_LINES = 20


class PrivateService:
    """It stops at `stop`, when it is collected, and when this process ends in any way."""

    def __init__(self, database: str | os.PathLike[str] | None) -> None:
        if "://" in str(database):
            raise ValueError("Give `database` as the path of a SQLite file, not as a URL.")
        folder = Path(mkdtemp(prefix="wearcast-")).resolve()
        file = folder / "wearcast.db" if database is None else Path(database).expanduser().resolve()
        self._output = TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", launcher.__file__, "app.cli.private", str(folder)],
            cwd=folder,
            env=_environment(file),
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=self._output,
            start_new_session=True,  # so that interrupting a notebook's cell does not end it
        )
        self.stop = weakref.finalize(self, _stop, self._process, self._output, folder, os.getpid())
        try:
            self.url, self.key = self._await_address(folder / "address.json")
        except BaseException:
            self.stop()
            raise
        notice = threading.Timer(_QUIET_SECONDS, _tell_if_compiling, [self.url, self._process])
        notice.daemon = True
        notice.start()

    def _await_address(self, file: Path) -> tuple[str, str]:
        end = time.monotonic() + _START_SECONDS
        while not file.exists():
            if self._process.poll() is not None or time.monotonic() > end:
                raise Unreachable(f"The private service did not start. {self._last_words()}")
            time.sleep(0.02)
        address = json.loads(file.read_text())
        return address["url"], address["key"]

    def _last_words(self) -> str:
        self._output.seek(0)
        lines = self._output.read().decode(errors="replace").splitlines()[-_LOG_LINES:]
        if lines:
            return "\n".join(lines)
        if self._process.returncode is None:
            return f"It was given {_START_SECONDS:.0f} seconds."
        return f"It ended with the status {self._process.returncode}."


def _tell_if_compiling(url: str, process: subprocess.Popen[bytes]) -> None:
    import httpx

    if process.poll() is not None:
        return
    with suppress(httpx.HTTPError):
        if httpx.get(f"{url}/readyz", trust_env=False, timeout=60).status_code == 503:
            _log.warning(
                "Wearcast is still preparing its numerics. The first start after an install "
                "compiles them, so fits and forecasts may wait a minute or two."
            )


def _environment(database: Path) -> dict[str, str]:
    """Of the user's settings only the limits pass: never a database, a broker or a webhook."""

    def passes(name: str) -> bool:
        if name.startswith("WEARCAST_MAX_"):
            return name != "WEARCAST_MAX_REQUESTS_PER_SECOND"
        return not name.startswith(("WEARCAST_", "PROMETHEUS_"))

    kept = {name: value for name, value in os.environ.items() if passes(name.upper())}
    if path := kept.get("PYTHONPATH"):  # the child has another working folder
        kept["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, path.split(os.pathsep)))
    return {
        **kept,
        "WEARCAST_DATABASE_URL": f"sqlite:///{quote(str(database))}",
        "WEARCAST_LOG_LEVEL": "warning",
        "WEARCAST_MAX_REQUESTS_PER_SECOND": "1e9",
    }


def _stop(process: subprocess.Popen[bytes], output: IO[bytes], folder: Path, owner: int) -> None:
    if os.getpid() != owner:  # a fork of the owner is ending
        return
    # A fork may hold the pipe open, so closing it is not enough.
    with suppress(subprocess.TimeoutExpired):
        process.communicate(b"stop\n", _STOP_SECONDS)
    process.kill()
    process.wait()
    output.close()
    shutil.rmtree(folder, ignore_errors=True)
