"""How imports and the refresh of forecasts grow with the fleet."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import work_list
from benchmarks.harness import Figure, report
from benchmarks.service import LEARNED, seconds
from benchmarks.serving import Client, megabytes, scratch_database, wearcast


def simulated_table(units: int, readings: int) -> bytes:
    rng = np.random.default_rng(0)
    step = rng.uniform(10, 150, (units, 1)) / readings
    times = step * np.arange(1, readings + 1)
    levels = np.cumsum(rng.normal(step / 2, np.sqrt(step) / 2, (units, readings)), axis=1)
    rows = (
        f"U{unit},{at:.4f},{level:.4f}\n"
        for unit in range(units)
        for at, level in zip(times[unit].tolist(), levels[unit].tolist(), strict=True)
    )
    return ("unit,time,value\n" + "".join(rows)).encode()


def imports() -> Iterator[Figure]:
    taken = []
    for units in (200, 2000):
        table = simulated_table(units, 500)
        with scratch_database() as url, wearcast(url, refresh_workers=0) as (client, pid):
            client.call("PUT", "/v1/models/m", LEARNED)
            taken.append(seconds(partial(client.call, "POST", "/v1/imports?model=m", table)))
            peak = megabytes(pid, "VmHWM")
    detail = f"{taken[1]:.1f} s against {taken[0]:.1f} s"
    yield Figure("Importing a million rows, over 100,000", taken[1] / taken[0], detail, at_most=12)
    yield Figure("The server's peak memory in that import, MB", peak, at_most=500)


def stale_forecasts(client: Client) -> int:
    client.call("GET", "/metrics")
    lines = client.body.decode().splitlines()
    return next(
        round(float(line.split()[1])) for line in lines if line.startswith("wearcast_stale_f")
    )


def refresh_rate(url: str, workers: int) -> float:
    """Forecasts a second, from the first stored until the last."""
    with wearcast(url, refresh_workers=workers) as (client, _):
        client.call("PUT", "/v1/models/m", {**LEARNED, "horizon": 2000 + workers})
        everything = left = stale_forecasts(client)
        end = time.monotonic() + 3600
        while left == everything and time.monotonic() < end:
            time.sleep(0.05)
            left = stale_forecasts(client)
        start = time.monotonic()
        while stale_forecasts(client) and time.monotonic() < end:
            time.sleep(0.5)
        return left / (time.monotonic() - start)


def refresh() -> Iterator[Figure]:
    with scratch_database() as url:
        with wearcast(url, refresh_workers=0) as (client, _):
            client.call("PUT", "/v1/models/m", LEARNED)
            client.call("POST", "/v1/imports?model=m", simulated_table(10_000, 20))
        one, two = refresh_rate(url, 1), refresh_rate(url, 2)
    detail = f"{two:.0f} against {one:.0f} a second"
    yield Figure(
        "Refreshing 10,000 forecasts, two workers over one", two / one, detail, at_least=1.7
    )


def figures() -> Iterator[Figure]:
    yield from imports()
    yield from refresh()
    yield from work_list.figures()


if __name__ == "__main__":
    report(figures())
