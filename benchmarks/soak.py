"""Five minutes of mixed load on each database: 50 gateways, 20 pollers, and one fit after another.

Each gateway posts twice a second. Fifteen pollers ask five times a second about a parked aircraft's
component, or for the fleet list. Five ask each second about one that has always just changed.
"""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from benchmarks.fleet import simulated_table
from benchmarks.harness import Figure, report
from benchmarks.service import LEARNED
from benchmarks.serving import Client, megabytes, scratch_database, wearcast

_GATEWAYS, _POLLERS, _EAGER = 50, 20, 5
_SWITCHING = {
    **LEARNED,
    "signal": {"initial": 0, "threshold": 1000},
    "environment": {
        "kind": "markov",
        "states": ["ground", "flight"],
        "transitions": [
            {"from": "ground", "to": "flight", "rate": {"shape": 20, "scale": 0.01}},
            {"from": "flight", "to": "ground", "rate": {"shape": 20, "scale": 0.01}},
        ],
    },
    "rates": {"ground": {"mean": 0.3, "sd": 0.05}, "flight": {"mean": 0.7, "sd": 0.1}},
    "costs": {"planned": 1, "failure": 10, "inspection_interval": 5},
}


@dataclass
class Tally:
    seconds: list[float] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def _repeat(first: Client, act: Callable[[Client, int], None], pause: float, end: float) -> Tally:
    tally = Tally()
    with closing(Client(first.port, first.headers)) as client:
        time.sleep(pause * np.random.default_rng().random())
        while (start := time.monotonic()) < end:
            try:
                act(client, len(tally.seconds))
            except (OSError, RuntimeError) as error:
                tally.errors.append(str(error))
            tally.seconds.append(time.monotonic() - start)
            time.sleep(max(0.0, pause - tally.seconds[-1]))
    return tally


def _gateway(number: int, client: Client, step: int) -> None:
    if step % 5 == 4:
        state = ("flight", "ground")[step // 5 % 2]
        client.call("POST", f"/v1/assets/N{number}/transitions", {"time": step, "state": state})
    else:
        value = step / 2 + np.random.default_rng([number, step]).normal(0, 0.3)
        client.call(
            "POST", f"/v1/components/C{number}/observations", {"time": step, "value": value}
        )


def _poller(component: str, client: Client, step: int) -> None:
    """A dashboard of one component, which looks at the fleet list now and then."""
    client.call("GET", f"/v1/components/{component}" if step % 25 else "/v1/fleet?limit=50")
    client.headers["If-None-Match"] = client.received.get("etag", "")


def _fitter(client: Client, step: int) -> None:
    job = client.call("POST", "/v1/models/fitted/fit")
    for _ in range(600):
        if job["status"] not in ("queued", "running"):
            break
        time.sleep(0.5)
        job = client.call("GET", f"/v1/jobs/{job['id']}")
    if job["status"] != "succeeded":
        raise RuntimeError(f"A fit is {job['status']}: {job['reason']}")


def _stored(client: Client, number: int) -> int:
    total, cursor = 0, ""
    while cursor is not None:
        page = client.call("GET", f"/v1/components/C{number}/history?limit=1000&cursor={cursor}")
        total, cursor = total + len(page["items"]), page["next"]
    return total


def soak(backend: str, duration: float) -> Iterator[Figure]:
    with scratch_database(backend) as url, wearcast(url) as (client, pid):
        client.call("PUT", "/v1/models/m", _SWITCHING)
        client.call("POST", "/v1/imports?model=fitted&threshold=100", simulated_table(100, 50))
        for number in range(_GATEWAYS):
            client.call("PUT", f"/v1/components/C{number}", {"model": "m", "asset": f"N{number}"})
            client.call("PUT", f"/v1/components/P{number}", {"model": "m"})
        client.close()
        acts: list[tuple[Callable[[Client, int], None], float]]
        acts = [(partial(_gateway, number), 0.5) for number in range(_GATEWAYS)]
        acts += [(partial(_poller, f"C{number}"), 1.0) for number in range(_EAGER)]
        acts += [(partial(_poller, f"P{number}"), 0.2) for number in range(_EAGER, _POLLERS)]
        acts.append((_fitter, 0.0))
        end, memory = time.monotonic() + duration, []
        with ThreadPoolExecutor(len(acts)) as pool:
            work = [pool.submit(_repeat, client, *act, end) for act in acts]
            for _ in range(5):
                time.sleep(duration / 5)
                memory.append(megabytes(pid))
            tallies = [each.result() for each in work]
        posts, polls = tallies[:_GATEWAYS], tallies[_GATEWAYS:-1]
        sent = sum(len(tally.seconds) for tally in posts)
        lost = sent - sum(_stored(client, number) for number in range(_GATEWAYS))
    errors = [error for tally in tallies for error in tally.errors]
    detail = f"{sum(len(each.seconds) for each in polls):,} polls, {len(tallies[-1].seconds)} fits"
    name = f"Mixed load on {backend}"
    yield Figure(f"{name}: errors", len(errors), errors[0] if errors else detail, at_most=0)
    yield Figure(f"{name}: lost events", lost, f"of {sent:,}", at_most=0)
    detail = ", ".join(f"{size:.0f}" for size in memory) + " MB"
    yield Figure(
        f"{name}: memory, last fifth over first", memory[-1] / memory[0], detail, at_most=1.1
    )
    for kind, theirs in (("post", posts), ("poll", polls[_EAGER:]), ("new status", polls[:_EAGER])):
        middle, slow = 1000 * np.quantile(np.concatenate([t.seconds for t in theirs]), [0.5, 0.99])
        yield Figure(f"{name}: a {kind}'s p50, ms", middle, f"p99 {slow:.0f} ms")


def figures(duration: float = 300.0) -> Iterator[Figure]:
    for backend in ("sqlite", "postgres"):
        yield from soak(backend, duration)


if __name__ == "__main__":
    report(figures(*map(float, sys.argv[1:2])))
