"""What an operator watches: the readiness check, and Prometheus metrics.

With PROMETHEUS_MULTIPROC_DIR set, the metrics add up over processes.
"""

import os
import time
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from sqlalchemy import Connection

from app.store import deliveries, forecasts, jobs, keys
from app.store.database import Database, StoreUnavailable

_BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)

REQUEST_SECONDS = Histogram(
    "wearcast_http_request_duration_seconds",
    "Time to answer a request",
    ["method", "route", "status"],
    buckets=_BUCKETS,
)
FORECAST_SECONDS = Histogram(
    "wearcast_forecast_duration_seconds",
    "Time to compute a residual life",
    ["family"],
    buckets=_BUCKETS,
)
_EVENTS = Counter("wearcast_events", "Events posted or imported", ["result"])
_ACCEPTED, _DUPLICATE = _EVENTS.labels("accepted"), _EVENTS.labels("duplicate")


def count_events(accepted: int, duplicates: int) -> None:
    _ACCEPTED.inc(accepted)
    _DUPLICATE.inc(duplicates)


class _Backlog(Collector):
    """Read from the database, so every replica reports the same."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[Metric]:
        with suppress(StoreUnavailable), self._database.read() as connection:
            stale, since = forecasts.staleness(connection)
            queue = GaugeMetricFamily("wearcast_jobs", "Unfinished jobs", labels=["status"])
            for status, count in jobs.unfinished_counts(connection).items():
                queue.add_metric([status], count)
            yield queue
            yield GaugeMetricFamily("wearcast_stale_forecasts", "Forecasts to refresh", stale)
            waited = 0.0 if since is None else time.time() - since
            description = "Wait of the oldest stale forecast"
            yield GaugeMetricFamily("wearcast_staleness_seconds", description, waited)
            yield from _webhook_backlog(connection)


def _webhook_backlog(connection: Connection) -> Iterator[Metric]:
    waiting, failing = (
        GaugeMetricFamily(f"wearcast_webhook_{name}", description, labels=["receiver"])
        for name, description in (
            ("backlog", "Changes that a receiver has yet to accept"),
            ("retrying", "Those of them that were sent and not accepted"),
        )
    )
    for backlog in deliveries.backlogs(connection, time.time()):
        waiting.add_metric([backlog.receiver], backlog.waiting)
        failing.add_metric([backlog.receiver], backlog.retrying)
    yield from (waiting, failing)


def exposition(database: Database) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Backlog(database))
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(REGISTRY)
    return generate_latest(registry)


def check_database(database: Database) -> None:
    """Raises StoreUnavailable unless a table can be read."""
    with database.read() as connection:
        keys.any_made(connection)
