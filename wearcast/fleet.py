"""Reading the whole fleet list, up to date."""

import time
from collections.abc import Mapping
from typing import Any

from wearcast.errors import Problem, pass_on
from wearcast.transport import PAGE_SIZE, Transport
from wearcast.values import route

_EVERY_ACTION = ["replace_now", "plan", "unknown", "continue", "ended"]
_FIXED_FILTERS = ("model", "asset", "tag", "search")
"""Those that do not depend on a forecast."""
_PAUSE_SECONDS = 0.1
_MOST_TRIES = 5
"""A fleet that is being written to may never come to rest."""


def refresh(transport: Transport, filters: Mapping[str, Any]) -> None:
    """The list lags an import or a fit. Asking for a component's status renews its row, unless
    the database is busy just then."""
    query = {name: filters.get(name) for name in _FIXED_FILTERS} | {"action": _EVERY_ACTION}
    for attempt in range(_MOST_TRIES):
        stale = [item["id"] for item in transport.pages(route("fleet"), query) if item["stale"]]
        if not stale:
            return
        time.sleep(attempt * _PAUSE_SECONDS)
        for component in stale:
            _renew(transport, component)
    pass_on(["The service is busy, so some forecasts may lag. Their rows are marked `stale`."])


def _renew(transport: Transport, component: str) -> None:
    try:
        transport.send("GET", route("components", component))
    except Problem as problem:
        if problem.kind != "not-found":  # else it has just left the fleet
            raise


def every_item(transport: Transport, filters: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A part that turns urgent between two pages jumps to one that was already read. So a list of
    several pages is read until it holds the same parts twice running, and none seen is dropped."""
    seen: dict[str, dict[str, Any]] = {}
    for _ in range(_MOST_TRIES):
        items = list(transport.pages(route("fleet"), filters))
        latest = {item["id"]: item for item in items}
        if (not seen and len(items) < PAGE_SIZE) or latest.keys() == seen.keys():
            return list(latest.values())
        missed, seen = [seen[name] for name in seen if name not in latest], latest
    return [*({**item, "stale": True} for item in missed), *seen.values()]
