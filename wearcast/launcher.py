"""Starting a process of the service where the user has an `app` of their own.

The service's package is called `app`, and so are most dashboards. This module begins the
`wearcast` command and, run as a script, a private service. It never runs in a client's process.
"""

import runpy
import sys
from importlib.machinery import PathFinder
from pathlib import Path

_HOME = Path(__file__).resolve().parents[1]
"""The folder in which both `wearcast` and `app` are installed."""


def command() -> None:
    _run("app")


def _run(module: str) -> None:
    """Folders with another `app` go last on the path, which spawned workers inherit."""
    if str(_HOME) not in sys.path:
        sys.path.append(str(_HOME))
    sys.path.sort(key=_holds_another_app)
    runpy.run_module(module, run_name="__main__")


def _holds_another_app(entry: str) -> bool:
    found = PathFinder.find_spec("app", [entry])
    return bool(found and found.origin) and Path(entry).resolve() != _HOME


if __name__ == "__main__":
    _run(sys.argv.pop(1))
