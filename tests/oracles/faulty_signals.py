"""Simulated signals with known faults and washes, for the screening of readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.core.history import Events, History, Maintenance
from app.core.support.arrays import Floats

ENGINE: dict[str, Any] = {
    "family": "diffusion",
    "clock": {"kind": "usage", "unit": "cycles"},
    "signal": {"initial": {"mean": 60, "sd": 3}, "threshold": 0},
    "rates": {"mean": -0.01, "sd": 0.002},
    "variance": {"shape": 20, "scale": 0.019},
    "measurement_noise": {"sd": 1.5},
}
"""The law of `engine`: an exhaust temperature margin, which falls to 0."""
_INTERVAL = 25.0


def read(
    times: Sequence[float] | Floats,
    values: Sequence[Any] | Floats,
    maintenance: Sequence[tuple[float, Maintenance]] = (),
    name: str = "unit",
) -> History:
    events = Events(
        observation_times=np.array(times, dtype=float),
        observation_values=np.array(values, dtype=float).reshape(len(times), -1),
        maintenance_times=np.array([time for time, _ in maintenance], dtype=float),
        maintenance_kinds=np.array([kind for _, kind in maintenance], dtype=np.int64),
    )
    return History(name, events)


@dataclass(frozen=True)
class Engine:
    times: Floats
    unwashed: Floats
    """The true margin, had it never been washed."""
    noise: Floats
    washes: Floats
    gains: Floats

    def margins(self, washed_until: float = np.inf) -> Floats:
        done = (self.washes <= self.times[:, None]) & (self.washes <= washed_until)
        return np.asarray(self.unwashed + done @ self.gains)

    def life(self, washed_until: float = np.inf) -> float:
        margins = self.margins(washed_until)
        after = int(np.argmax(margins <= 0)) or margins.size - 1
        return float(np.interp(0, margins[[after, after - 1]], self.times[[after, after - 1]]))

    def history(self, declared: bool, name: str = "unit") -> History:
        """Up to the first reading after its failure."""
        washes = [(age, Maintenance.RESTORATION) for age in self.washes.tolist() if declared]
        whole = read(self.times, self.margins() + self.noise, washes, name)
        return whole.until(self.life() + _INTERVAL)


def engine(random: np.random.Generator, wash_interval: float | None = None) -> Engine:
    """Washes come as a Poisson process, and each gives back 4 to 12."""
    times = np.arange(0.0, 30_000, _INTERVAL)
    variance = 0.019 / random.gamma(20)
    rate = -0.01 + 0.002 * np.sqrt(variance / 0.001) * random.normal()
    walk = np.append(0.0, random.normal(0, np.sqrt(variance * _INTERVAL), times.size - 1).cumsum())
    noise = random.normal(0, 1.5 * np.sqrt(variance / 0.001), times.size)
    washes = random.exponential(wash_interval, 8).cumsum() if wash_interval else np.empty(0)
    unwashed = random.normal(60, 3) + min(rate, -0.004) * times + walk
    return Engine(times, unwashed, noise, washes, random.uniform(4, 12, washes.size))


def corrupted(
    histories: Sequence[History], random: np.random.Generator, share: float = 0.02
) -> list[History]:
    """About `share` of the readings, in equal parts: spikes, zeros, -9999 and stuck runs.

    A spike is 0.3 to 1 times a typical unit's range, up or down. A run has 4 to 8 repeats.
    """
    span = float(np.median([np.ptp(each.events.readings()[1]) for each in histories]))
    changed = []
    for history in histories:
        values = history.events.observation_values.copy()
        own = values[:, 0]
        spikes, zeros, markers = (random.random(own.size) < share / 4 for _ in range(3))
        for row in np.flatnonzero(random.random(own.size) < share / 4 / 6):
            own[row : row + random.integers(5, 10)] = own[row]
        sizes = random.choice([-1, 1], own.size) * random.uniform(0.3, 1, own.size)
        own += spikes * span * sizes
        own[zeros], own[markers] = 0.0, -9999.0
        changed.append(replace(history, events=replace(history.events, observation_values=values)))
    return changed
