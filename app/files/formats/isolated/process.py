"""The child process that parses a workbook or a Parquet file, as its parent sees it.

A native parser aborts its process when it cannot allocate, and a small file can ask for any amount.
The child is a fresh interpreter, so it needs no fork, and may start from a thread or a daemon.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil

from app.files.errors import FileError, FileTooLarge
from app.files.formats.source import Source, check_unpacked
from app.files.sheet import Row, Stored, Uncalculated
from app.settings import limits

_SCRIPT = Path(__file__).with_name("child.py")
_INTERPRETER_BYTES = 256 * 2**20
"""For Python and the parser's library, on top of what the file may take."""
_WATCH_SECONDS = 0.02
_LEAN = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
_CONSTANTS = {"NaN": "", "Infinity": "inf", "-Infinity": "-inf"}
_ROWS = json.JSONDecoder(parse_float=Stored, parse_int=Stored, parse_constant=_CONSTANTS.get)
_UNCALCULATED = Uncalculated("0")


class Child:
    """Asks for tables, and reads the answers. `child.py` describes the exchange."""

    def __init__(self, requests: IO[bytes], answers: IO[bytes], damaged: str) -> None:
        self._requests, self._answers, self._damaged = requests, answers, damaged
        self.tables: list[dict[str, Any]] = []
        self.share_read = 0.0

    def open(self, source: Source, kind: str, cap: int) -> None:
        self._send({"format": kind, "size": source.size, "cap": cap})
        with suppress(OSError):
            for block in source.blocks():
                self._requests.write(block)
            self._requests.flush()
        self.tables = self._message(self._answers.readline())["tables"]

    def rows(self, table: str, most: int | None = None) -> Iterator[Row]:
        """Take all of them before asking for others."""
        self._send({"table": table, "most": most})
        opening, size = self._message(self._answers.readline()), 0
        for number, line in enumerate(iter(self._answers.readline, b""), 1):
            if not line.endswith(b"]\n"):
                self._message(line)
                return
            size += len(line)
            if len(line) > 1000 or not number % 1000:
                check_unpacked(size)
                self.share_read = number / (opening["height"] + 1)
            row = _ROWS.raw_decode(line.decode())[0]
            yield [_UNCALCULATED if cell is None else cell for cell in row] if None in row else row
        raise _out_of_memory()

    def _send(self, request: dict[str, object]) -> None:
        with suppress(OSError):  # the child has gone, as the next read shows
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()

    def _message(self, line: bytes) -> Any:
        if not line.endswith(b"}\n"):
            raise _out_of_memory()
        message = json.loads(line)
        if "damaged" in message:
            raise FileError(self._damaged)
        return message


def _out_of_memory() -> FileTooLarge:
    return FileTooLarge(
        f"This file takes more than {limits().max_unpacked_bytes:,} bytes of memory to open. "
        "Delete stray cells far from the table, save it as CSV, or raise "
        "WEARCAST_MAX_UNPACKED_BYTES."
    )


@contextmanager
def opened_in_child(source: Source, kind: str, damaged: str) -> Iterator[Child]:
    """`damaged` is the refusal of a file that the parser cannot make sense of."""
    cap, done = limits().max_unpacked_bytes + _INTERPRETER_BYTES, threading.Event()
    process = subprocess.Popen(
        [sys.executable, "-P", str(_SCRIPT)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | _LEAN,
    )
    assert process.stdin
    assert process.stdout
    watcher = threading.Thread(target=_watch, args=(process.pid, cap, done), daemon=True)
    try:
        watcher.start()
        child = Child(process.stdin, process.stdout, damaged)
        child.open(source, kind, cap)
        yield child
    finally:
        done.set()
        watcher.join()
        process.kill()
        process.stdout.close()
        with suppress(OSError):
            process.stdin.close()
        process.wait()


def _watch(pid: int, cap: int, done: threading.Event) -> None:
    """End a child that passes the cap. Only Linux enforces the limit that the child sets itself."""
    with suppress(psutil.Error):
        child = psutil.Process(pid)
        while not done.wait(_WATCH_SECONDS):
            # On Windows, a virtual environment's python.exe starts the real one.
            for process in [child, *(child.children() if sys.platform == "win32" else ())]:
                if process.memory_info().rss > cap:
                    process.kill()
