"""The service over HTTP: batches, polling, and long histories."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import count
from statistics import median

import numpy as np

from app.store import events
from app.store.database import Database
from app.store.statements import new_logs
from benchmarks.harness import Figure, report
from benchmarks.serving import ONE_STATE, Client, megabytes, running, scratch_database, wearcast

LEARNED = {**ONE_STATE, "rates": {"mean": 0.5, "sd": 0.1}, "variance": {"shape": 10, "scale": 2}}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each work's median time. They take turns, so that all meet the same noise."""
    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]


def batches(backend: str, rounds: int = 60) -> Figure:
    with (
        scratch_database(backend) as url,
        wearcast(url, refresh_workers=0) as (client, _),
        closing(Database(url)) as database,
        closing(database.engine.raw_connection()) as bare,
    ):
        client.call("PUT", "/v1/models/m", ONE_STATE)
        client.call("PUT", "/v1/components/c", {"model": "m"})
        log, sql = database.write(lambda c: (new_logs(c, 1)[0], events.insert_sql(c)))
        runs = [range(1000 * n + 1, 1000 * n + 1001) for n in range(rounds)]
        posted = {"component": "c", "type": "observation"}
        bodies = iter(
            [
                json.dumps([{**posted, "time": t, "value": t / 1e4} for t in r]).encode()
                for r in runs
            ]
        )
        rows = iter(
            [
                [(log, t / 1, 1, "", None, t / 1e4, *[None] * 4, 1.5, "local") for t in r]
                for r in runs
            ]
        )

        def executemany() -> None:
            cursor = bare.cursor()
            if database.is_sqlite:
                cursor.execute("BEGIN IMMEDIATE")
            cursor.executemany(sql, next(rows))
            bare.commit()

        def post() -> None:
            client.call("POST", "/v1/events", next(bodies))

        ours, theirs = in_turns([post, executemany], rounds)
    name = f"Batches of 1,000 events on {backend}, share of a bare `executemany`'s rate"
    detail = f"{1000 * ours:.1f} ms against {1000 * theirs:.1f} ms"
    return Figure(name, theirs / ours, detail, at_least=1 / 3)


def polling(backend: str, connections: int = 8, turns: int = 100) -> Figure:
    def poller(first: Client, path: str, expected: int) -> Callable[[], None]:
        clients = [Client(first.port, first.headers) for _ in range(connections)]

        def poll() -> None:
            for client in clients:
                client.send("GET", path)
            for turn in range(turns, 0, -1):
                for client in clients:
                    if client.receive() != expected:
                        raise RuntimeError(f"A poll was answered with {client.status}.")
                    if turn > 1:
                        client.send("GET", path)

        return poll

    baseline = [sys.executable, "-m", "uvicorn", "benchmarks.empty_route:app", "--no-access-log"]
    with (
        scratch_database(backend) as url,
        wearcast(url, refresh_workers=0) as (client, _),
        running(baseline, "/") as (empty, _),
    ):
        client.call("PUT", "/v1/models/m", ONE_STATE)
        client.call("PUT", "/v1/components/c", {"model": "m"})
        client.call("GET", "/v1/components/c")
        client.headers["If-None-Match"] = client.received["etag"]
        ours, theirs = in_turns(
            [poller(client, "/v1/components/c", 304), poller(empty, "/", 200)], 9
        )
    polls = connections * turns
    name = f"Polling an unchanged status on {backend}, share of an empty FastAPI route's rate"
    detail = f"{polls / ours:,.0f} against {polls / theirs:,.0f} a second"
    return Figure(name, theirs / ours, detail, at_least=0.4)


def long_histories() -> Iterator[Figure]:
    def reading_and_forecast(client: Client, events: int) -> Callable[[], None]:
        client.call("PUT", "/v1/models/m", LEARNED)
        client.call("PUT", "/v1/components/c", {"model": "m"})
        step, times = 100 / events, count(1)
        levels = np.cumsum(np.random.default_rng(0).normal(step / 2, step**0.5 / 2, events + 300))

        def reading() -> dict[str, float]:
            number = next(times)
            return {"time": number * step, "value": levels[number - 1]}

        for _ in range(events // 1000):
            client.call("POST", "/v1/components/c/observations", [reading() for _ in range(1000)])

        def work() -> None:
            client.call("POST", "/v1/components/c/observations", reading())
            client.call("GET", "/v1/components/c/residual-life")

        return work

    with (
        scratch_database() as short_url,
        scratch_database() as long_url,
        wearcast(short_url, refresh_workers=0) as (short_client, short_pid),
        wearcast(long_url, refresh_workers=0) as (long_client, long_pid),
    ):
        works = [reading_and_forecast(long_client, 100_000)]
        works[0]()  # the first read folds the whole history
        works.append(reading_and_forecast(short_client, 1000))
        long, short = in_turns(works, 256)
        large, small = (megabytes(pid, "VmHWM") for pid in (long_pid, short_pid))
    name = "A reading and a fresh forecast after 100,000 events, over the same after 1,000"
    yield Figure(
        name, long / short, f"{1000 * long:.1f} ms against {1000 * short:.1f} ms", at_most=2
    )
    detail = f"{large:.0f} MB against {small:.0f} MB"
    yield Figure("The server's peak memory, likewise", large / small, detail, at_most=1.1)


def figures() -> Iterator[Figure]:
    for backend in ("sqlite", "postgres"):
        yield batches(backend)
        yield polling(backend)
    yield from long_histories()


if __name__ == "__main__":
    report(figures())
