"""What befalls some of the simulated parts in service, as it would in a real fleet."""

from collections.abc import Sequence

from app.services.demo.parts import HOURS_IN, Part

_WASH_KELVIN = 6.0
_HOURS_SINCE_SWAP = 180
_HOURS_OF_SILENCE = 700


def befall(running: Sequence[Part]) -> None:
    """Each incident goes to one of the oldest parts of its kind, which have the history for it."""

    def oldest(kind: str) -> list[Part]:
        return sorted((each for each in running if each.id.startswith(kind)), key=lambda p: -p.age)

    engines, gearboxes = oldest("engine"), oldest("gearbox")
    _wash(engines[1])
    _spike(engines[1], -6, 0.0)
    _install_used(engines[2])
    _spike(gearboxes[0], -4, 25.0)
    _swap(*gearboxes[1:3])
    silent = oldest("pump")[0]
    silent.read_until = silent.age - _HOURS_OF_SILENCE


def _wash(engine: Part) -> None:
    events = engine.history.events
    after = events.observation_times.size // 2
    events.observation_values[after:] += _WASH_KELVIN
    age = events.observation_times[after - 1 : after + 1].mean()
    engine.work.append(engine.event("maintenance", age, kind="restoration", note="Simulated wash"))


def _spike(part: Part, row: int, value: float) -> None:
    part.history.events.observation_values[row, -1] = value


def _install_used(engine: Part) -> None:
    """The first third of its life was on an aircraft outside the fleet."""
    ages = engine.history.events.observation_times
    age = float(ages[ages.size // 3])
    prior_usage = {"cycles": age / HOURS_IN["cycles"]}
    used = {"installed_at": engine.date(age), "age": age, "prior_usage": prior_usage}
    engine.registration = engine.registration.model_copy(update=used)


def _swap(one: Part, other: Part) -> None:
    """All aircraft fly at one pace, so each part keeps the ages that it was simulated with."""
    for part, to in ((one, other.registration), (other, one.registration)):
        age = part.age - _HOURS_SINCE_SWAP
        part.work.append(part.event("installation", age, asset=to.asset, position=to.position))
