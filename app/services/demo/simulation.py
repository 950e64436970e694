"""Simulated flying, and the lives of the parts that go through it.

Plain NumPy, so that the demo starts before the numerics are compiled.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.history import Events, History, Installation, Outcome
from app.core.support.arrays import Floats, Ints
from app.families.hidden_state.document import HiddenStateDocument
from app.families.hidden_state.simulate import simulate_history
from app.services.demo.models import APU_SENSORS, MISSION_CHANGES, MISSIONS

Spec = Mapping[str, Any]
"""A model document, as JSON."""


def fly(hours: int, random: np.random.Generator) -> Ints:
    """The mission in each flight hour, and at the end of the last."""
    missions: list[int] = []
    mission = 0
    while len(missions) <= hours:
        rates = np.array([MISSION_CHANGES.get((MISSIONS[mission], to), 0.0) for to in MISSIONS])
        missions += [mission] * int(random.geometric(rates.sum()))
        mission = int(random.choice(len(MISSIONS), p=rates / rates.sum()))
    return np.array(missions[: hours + 1])


@dataclass(frozen=True)
class Service:
    """A new part, and all that lies between its installation and today."""

    model: Spec
    missions: Ints
    """At each whole unit of time."""
    random: np.random.Generator

    @property
    def steps(self) -> int:
        return self.missions.size - 1

    def draw(self, quantity: Any) -> float:
        """This part's own value of a known number or a prior."""
        if not isinstance(quantity, dict):
            return float(quantity)
        if "mean" in quantity:
            return float(self.random.normal(quantity["mean"], quantity["sd"]))
        return float(quantity["scale"] / self.random.gamma(quantity["shape"]))

    def by_mission(self, table: Spec) -> Floats:
        return np.array([self.draw(table.get(name, 0)) for name in MISSIONS])[self.missions]

    def noise(self, variance: Any) -> Floats:
        return self.random.normal(0, np.sqrt(self.draw(variance)), self.steps)

    def read(self, levels: Floats, signals: list[Spec]) -> History:
        """Inspect `levels`, a column for each signal, until one reaches its threshold."""
        thresholds = np.array([signal["threshold"] for signal in signals])
        past = ((levels - thresholds) * (thresholds - levels[0]) >= 0).any(axis=1)
        outcome = Outcome(float(past.argmax()), "failed") if past.any() else None
        end = int(outcome.time) if outcome else self.steps
        ages = np.arange(0, end + 1, self.model["costs"]["inspection_interval"])
        ages = np.union1d(ages, [end]) if outcome else ages
        events = Events(observation_times=ages.astype(float), observation_values=levels[ages])
        return History("", events, outcome=outcome)


def drifting(service: Service) -> History:
    """One signal: a `diffusion` model, or with no variance a `wear` model."""
    model = service.model
    if "environment" in model:
        rates = service.by_mission(model["rates"])[:-1]
    else:
        rates = np.full(service.steps, service.draw(model["rates"]))
    changes = rates + service.noise(model.get("variance", 0))
    levels = model["signal"]["initial"] + np.append(0.0, np.cumsum(changes))
    levels += service.by_mission(model.get("offsets", {}))
    return service.read(levels[:, None], [model["signal"]])


def interacting(service: Service) -> History:
    members = service.model["members"]
    names = list(members)
    growth = np.eye(len(names))
    for effect in service.model["effects"]:
        growth[names.index(effect["to"]), names.index(effect["from"])] += effect["size"]
    own = [
        service.draw(each["rate"]) + service.noise(each["variance"]) for each in members.values()
    ]
    signals = [member["signal"] for member in members.values()]
    levels = [np.array([signal["initial"] for signal in signals], dtype=float)]
    for change in np.transpose(own):
        levels.append(growth @ levels[-1] + change)
    return service.read(np.array(levels), signals)


def many_sensors(service: Service) -> History:
    """Damage grows slowly and then fast, in the compressor or the turbine. Every sensor also
    follows the air's temperature, and build B lasts longer."""
    random, build = service.random, str(service.random.choice(["A", "B"]))
    life = np.ceil(random.lognormal(np.log(1000 if build == "A" else 1350), 0.22))
    in_turbine = int(random.random() < 0.4)
    ages = np.arange(0, min(life, service.steps) + 1, service.model["costs"]["inspection_interval"])
    damage = np.expm1(3 * ages / life) / np.expm1(3)
    desert = service.missions[ages.astype(int)] == MISSIONS.index("desert")
    air = random.normal(12 + 24 * desert, 6)
    new, noise, *shifts = np.transpose(list(APU_SENSORS.values()))
    scatter = random.normal(size=(ages.size, new.size)) + random.normal(0, 0.4, new.size)
    sensors = new + np.outer(damage, shifts[in_turbine]) + noise * (scatter + air[:, None] / 10)
    events = Events(observation_times=ages, observation_values=np.column_stack([sensors, air]))
    failure = Outcome(float(life), "failed", ("compressor", "turbine")[in_turbine])
    installation = Installation(attributes={"build": build})
    return History("", events, installation, failure if life <= service.steps else None)


def turning_unhealthy(service: Service) -> History:
    parameters = HiddenStateDocument.model_validate(service.model).family_model().prior.parameters
    assert parameters is not None
    interval = service.model["costs"]["inspection_interval"]
    return simulate_history(parameters, interval, service.random).until(service.steps)
