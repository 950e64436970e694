"""What meters and dated components cost, against transitions and plain components.

The services are called in this process, on simulated data, so that HTTP does not dilute a ratio.
Times are the processor's, which other load barely moves. They include PostgreSQL's own, so that
must run on this machine, under Linux.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import count
from pathlib import Path
from statistics import median

from sqlalchemy import text

from app.families.registry import parse_model
from app.schemas.clock import DAY, calendar_time
from app.schemas.components import Registration
from app.schemas.events import MeterReading
from app.services.access.callers import LOCAL
from app.services.events.appending import in_array
from app.services.events.asset_transitions import post_asset_transitions
from app.services.events.ingestion import post_events
from app.services.events.meters import post_meters
from app.services.events.registration import put_component, register
from app.services.fleet.status import make_forecast
from app.services.forecasts import assessment
from app.services.models.revisions import put_model
from app.store.database import Database
from app.store.migration import migrate
from benchmarks.harness import Figure, report
from benchmarks.serving import scratch_database

_PARTS, _METER_READINGS = 1000, 100_000
_SERVERS = text(
    "SELECT pid FROM pg_stat_activity "
    "WHERE datname = current_database() AND backend_type = 'client backend'"
)
_PUMP = {
    "family": "diffusion",
    "clock": {"kind": "usage", "unit": "hours"},
    "signal": {"initial": 0, "threshold": 100},
    "rates": {"mean": 0.002, "sd": 0.0004},
    "variance": {"shape": 6, "scale": 0.002},
}
_STATES = {
    "kind": "markov",
    "states": ["ground", "air"],
    "transitions": [{"from": "ground", "to": "air", "rate": 1}],
}


def _date(hour: float) -> str:
    return calendar_time(10_000 * DAY + hour * DAY / 24)


def _meter(hour: int) -> MeterReading:
    """The aircraft flies for a quarter of every hour."""
    return {"time": _date(hour), "values": {"hours": hour / 4, "cycles": hour // 8}}


def _in_turns(
    database: Database, works: Sequence[Callable[[], object]], rounds: int
) -> list[float]:
    """Each work's median processor time, after a round that fills the caches."""
    for work in works:
        work()
    servers: Sequence[int] = []
    with database.read() as connection:
        if connection.dialect.name == "postgresql":
            servers = connection.scalars(_SERVERS).all()

    def theirs() -> float:
        return (
            sum(int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) for pid in servers) / 1e9
        )

    def seconds(work: Callable[[], object]) -> float:
        before, start = theirs(), time.process_time()
        work()
        return time.process_time() - start + theirs() - before

    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]


def _posting(database: Database, backend: str) -> Figure:
    switching = {**_PUMP, "environment": _STATES, "rates": {"ground": 0, "air": 0.002}}
    put_model(database, LOCAL, "switching", parse_model(switching))
    part = Registration(model="switching", asset="N1", installed_at=_date(0))
    database.write(lambda c: [register(c, LOCAL, f"P{n}", part) for n in range(_PARTS)])
    hours = count(1000)
    post_meters(database, LOCAL, "N1", [_meter(0)], in_array)

    def meter() -> None:
        post_meters(database, LOCAL, "N1", [_meter(next(hours))], in_array)

    def transition() -> None:
        at = _date(next(hours))
        post_asset_transitions(database, LOCAL, "N1", [{"time": at, "state": "air"}], in_array)

    ours, theirs = _in_turns(database, [meter, transition], 7)
    name = f"A meter reading over a transition, on an aircraft of 1,000 parts, {backend}"
    return Figure(name, ours / theirs, f"{1e3 * ours:.1f} and {1e3 * theirs:.1f} ms", at_most=1)


def _refresh(database: Database, component: str) -> Callable[[], object]:
    def afresh() -> object:
        assessment._recent.clear()
        return make_forecast(database, component)

    return afresh


def _forecasts(database: Database, backend: str) -> Iterator[Figure]:
    put_model(database, LOCAL, "pump", parse_model(_PUMP))
    log: list[MeterReading] = [
        {"time": _date(hour), "values": {"hours": hour / 4}} for hour in range(_METER_READINGS)
    ]
    post_meters(database, LOCAL, "N2", log, in_array)
    last = _METER_READINGS - 1
    for case, readings, read_until, worn in (
        ("50 readings", 50, last, 1),
        ("1,000 readings", 1000, last, 1),
        ("50 readings, then silent", 50, last - 400, 1),
        ("50 readings, then silent near its threshold", 50, last - 4000, 2),
    ):
        read_at = [read_until * (n + 1) / readings for n in range(readings)]
        values = [worn * hour / 2000 + 0.3 * (n % 3) for n, hour in enumerate(read_at)]
        for name, stamp in (("dated", _date), ("plain", lambda hour: hour / 4)):
            asset = "N2" if name == "dated" else None
            part = Registration(model="pump", asset=asset, installed_at=stamp(0.5))
            put_component(database, LOCAL, name + case, part)
            rows = [
                {"type": "observation", "time": stamp(hour), "value": value}
                for hour, value in zip(read_at, values, strict=True)
            ]
            post_events(database, LOCAL, rows, in_array, name + case)
        works = [_refresh(database, name + case) for name in ("dated", "plain")]
        ours, theirs = _in_turns(database, works, 21)
        title = f"A dated part's status over a plain one's: {case}, {backend}"
        detail = f"{1e3 * ours:.1f} and {1e3 * theirs:.1f} ms"
        yield Figure(title, ours / theirs, detail, at_most=1.3)


def figures() -> Iterator[Figure]:
    for backend in ("sqlite", "postgres"):
        with scratch_database(backend) as url, closing(Database(url)) as database:
            migrate(database)
            yield _posting(database, backend)
            yield from _forecasts(database, backend)


if __name__ == "__main__":
    report(figures())
