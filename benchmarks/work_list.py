"""How the fleet list and the feed grow from 1,000 simulated components to 10,000.

Only reading is timed. So the stored forecasts are one real forecast with its figures drawn anew,
which spares making 11,000.
"""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import get_args

import numpy as np
from sqlalchemy import Connection

from app.schemas.clock import DAY, calendar_time
from app.schemas.components import Status
from app.schemas.fleet import Sort
from app.services.changes.reporting import report as report_change
from app.services.fleet.ordering import sort_columns, sort_key
from app.services.fleet.status import make_forecast
from app.services.forecasts.replay import BUILD
from app.store import components, forecasts
from app.store.components import ComponentRow
from app.store.database import Database
from app.store.forecasts import Forecast
from app.store.statements import in_chunks
from benchmarks.harness import Figure, report
from benchmarks.service import LEARNED, in_turns
from benchmarks.serving import Client, scratch_database, wearcast

_ON_BOARD = 50
_FILTERS = (
    "",
    "model=m",
    "model=rare",
    "asset=N7",
    "asset=n7",
    "tag=even",
    "action=replace_now",
    "action=plan",
    "due_before={soon}",
    "model=m&tag=even&action=plan",
)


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


def fill(url: str, client: Client, size: int) -> None:
    for model in ("m", "rare"):
        client.call("PUT", f"/v1/models/{model}", LEARNED)
    for model, numbers in (("rare", range(_ON_BOARD)), ("m", range(_ON_BOARD, size))):
        rows = "".join(f"U{number},N{number // _ON_BOARD},1,1\n" for number in numbers)
        client.call("POST", f"/v1/imports?model={model}", f"unit,asset,time,value\n{rows}".encode())
    rng = np.random.default_rng(0)
    with closing(Database(url)) as database:
        real = make_forecast(database, "U0")[1]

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


def worst(
    name: str, clients: Sequence[Client], paths: Iterable[str], limit: float | None
) -> Figure:
    def timed(path: str, rounds: int) -> list[float]:
        return in_turns([partial(client.call, "GET", path) for client in clients], rounds)

    first = {path: timed(path, 3) for path in paths}
    suspects = sorted(first, key=lambda path: first[path][1] / first[path][0])[-5:]
    again = {path: timed(path, 21) for path in suspects}
    path, (fast, slow) = max(again.items(), key=lambda each: each[1][1] / each[1][0])
    detail = f"{1000 * slow:.1f} ms against {1000 * fast:.1f} ms, for {path}"
    return Figure(f"{name} at 10,000 components, over 1,000", slow / fast, detail, at_most=limit)


def figures(backend: str = "sqlite") -> Iterator[Figure]:
    soon = calendar_time(time.time() * 1e6 + 200 * DAY)[:10]
    views = [
        f"/v1/fleet?limit=50&sort={sort}&{chosen.format(soon=soon)}"
        for sort in get_args(Sort)
        for chosen in _FILTERS
    ]
    feeds = ["/v1/changes", "/v1/changes/open?limit=3", "/v1/changes/open?action=plan"]
    with ExitStack() as stack:
        clients = []
        for size in (1000, 10_000):
            url = stack.enter_context(scratch_database(backend))
            clients.append(stack.enter_context(wearcast(url, refresh_workers=0))[0])
            fill(url, clients[-1], size)
        yield worst("A fleet page", clients, ["/v1/fleet?limit=50"], 2)
        yield worst(f"The worst of {len(views)} sorted, filtered pages", clients, views, 2)
        yield worst("The feed", clients, feeds, 2)
        yield worst("A search for one part", clients, ["/v1/fleet?limit=50&search=u999"], None)


if __name__ == "__main__":
    report(figures(*sys.argv[1:]))
