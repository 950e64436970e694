"""How the fleet list and the feed grow from 1,000 simulated components to 10,000.

Only reading is timed, without the fixed cost of HTTP. So the stored forecasts are one real forecast
with its figures drawn anew, which spares making 11,000.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import get_args

import numpy as np
from sqlalchemy import Connection

from app.core.model import no_progress
from app.families.registry import parse_model
from app.schemas.changes import OpenQuestion
from app.schemas.clock import DAY, calendar_time
from app.schemas.components import Status
from app.schemas.fleet import FleetQuestion, Sort
from app.schemas.jobs import ImportOptions
from app.services.access.callers import LOCAL
from app.services.changes import feed
from app.services.changes.reporting import report as report_change
from app.services.fleet.listing import fleet_page
from app.services.fleet.ordering import sort_columns, sort_key
from app.services.fleet.status import make_forecast
from app.services.forecasts.replay import BUILD
from app.services.imports.importing import import_file
from app.services.models.revisions import put_model
from app.store import components, forecasts
from app.store.components import ComponentRow
from app.store.database import Database
from app.store.forecasts import Forecast
from app.store.migration import migrate
from app.store.statements import in_chunks
from benchmarks.harness import Figure, report
from benchmarks.service import seconds
from benchmarks.serving import scratch_database

_ON_BOARD = 50
_MODEL = {
    "family": "diffusion",
    "clock": {"kind": "usage", "unit": "hours"},
    "signal": {"initial": 0, "threshold": 100},
    "rates": 1.0,
    "variance": 1.0,
}
_FILTERS: tuple[dict[str, object], ...] = (
    {},
    {"model": "m"},
    {"model": "rare"},
    {"asset": "N7"},
    {"asset": "n7"},
    {"tag": ["even"]},
    {"action": ["replace_now"]},
    {"due_before": calendar_time(time.time() * 1e6 + 300 * DAY)[:10]},
    {"model": "m", "tag": ["even"], "action": ["plan"]},
)
_Read = Callable[[Database], object]


def drawn(real: Forecast, row: ComponentRow, rng: np.random.Generator) -> Forecast:
    """Due within 1,000 days: a tenth to replace now, and three tenths to plan."""
    now, days, fields = time.time(), rng.uniform(0, 1000), json.loads(real.status)
    action = "replace_now" if days < 100 else "plan" if days < 400 else "continue"
    date = calendar_time(now * 1e6 + (1 + days) * DAY)
    fields |= {"id": row.id, "action": action, "due": 24 * days, "due_date": date}
    fields["risk_limit"] |= {"time": 24 * days, "date": date}
    fields["residual_life"]["quantiles"][1]["time"] = 24 * days * rng.uniform(1, 2)
    fields["last_observation"]["value"] = rng.uniform(0, 100)
    status = Status.model_validate(fields | {"model": row.model, "asset": row.asset})
    tell, text = partial(report_change, row, status), status.model_dump_json()
    return Forecast(action, *sort_key(status, now), text, real.curve, sort_columns(status), tell)


def fill(database: Database, size: int) -> None:
    migrate(database)
    for model, numbers in (("rare", range(_ON_BOARD)), ("m", range(_ON_BOARD, size))):
        put_model(database, LOCAL, model, parse_model(_MODEL))
        rows = "".join(f"U{number},N{number // _ON_BOARD},1,1\n" for number in numbers)
        table = f"unit,asset,time,value\n{rows}".encode()
        import_file(database, LOCAL, table, ImportOptions(model=model), no_progress)
    real, rng = make_forecast(database, "U0")[1], np.random.default_rng(0)

    def store(connection: Connection, ids: Sequence[str]) -> None:
        rows = components.lock(connection, ids).values()
        for row in rows:
            components.set_tags(connection, row.log, ["odd" if row.log % 2 else "even"])
        made = [(row, drawn(real, row, rng)) for row in rows]
        forecasts.save(connection, made, BUILD, time.time())

    for ids in in_chunks([f"U{number}" for number in range(size)], 1000):
        database.write(partial(store, ids=ids))
    if not database.is_sqlite:  # as autovacuum does within a minute
        database.write(lambda connection: connection.exec_driver_sql("ANALYZE"))


def page(sort: Sort = "urgency", **filters: object) -> _Read:
    question = FleetQuestion.model_validate(filters)
    return partial(fleet_page, question=question, cursor=None, limit=50, sort=sort)


def worst(
    name: str, fleets: Sequence[Database], reads: dict[str, _Read], aim: int | None
) -> Figure:
    """Each read's quickest time counts. The suspects of a first round are timed again."""

    def timed(label: str, rounds: int) -> tuple[float, str, float, float]:
        turns = [[seconds(partial(reads[label], each)) for each in fleets] for _ in range(rounds)]
        fast, slow = map(min, zip(*turns, strict=True))
        return slow / fast, label, slow, fast

    suspects = sorted(timed(label, 3) for label in reads)[-8:]
    ratio, label, slow, fast = max(timed(each[1], 15) for each in suspects)
    detail = f"{1000 * slow:.1f} ms against {1000 * fast:.1f} ms, for {label}"
    return Figure(f"{name} at 10,000 components, over 1,000", ratio, detail, at_most=aim)


def figures(backend: str = "sqlite") -> Iterator[Figure]:
    views = {f"{sort} {each}": page(sort, **each) for sort in get_args(Sort) for each in _FILTERS}
    feeds: dict[str, _Read] = {
        "the first 100": partial(feed.changes_after, after=None, limit=100),
        "the open ones": partial(feed.open_changes, question=OpenQuestion(), cursor=None, limit=3),
    }
    with ExitStack() as stack:
        urls = [stack.enter_context(scratch_database(backend)) for _ in range(2)]
        fleets = [stack.enter_context(closing(Database(url))) for url in urls]
        for database, size in zip(fleets, (1000, 10_000), strict=True):
            fill(database, size)
        yield worst("A fleet page", fleets, {"urgency": page()}, 2)
        yield worst(f"The worst of {len(views)} sorted, filtered pages", fleets, views, 2)
        yield worst("The feed", fleets, feeds, 2)
        yield worst("A search", fleets, {"one part": page(search="u999")}, None)


if __name__ == "__main__":
    report(figures(*sys.argv[1:]))
