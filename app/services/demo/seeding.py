"""Storing the simulated fleet, through the same services that gateways use."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from app.core.history import History
from app.core.model import no_progress
from app.families.registry import parse_model
from app.families.shared.document import FamilyDocument
from app.schemas.assets import AssetSettings
from app.schemas.clock import DAY, MICROSECONDS_IN, calendar_time
from app.schemas.components import Registration
from app.services.access.callers import LOCAL
from app.services.demo import models, simulation
from app.services.demo.incidents import befall
from app.services.demo.parts import HOURS_IN, Aircraft, Part
from app.services.demo.simulation import Service, Spec
from app.services.events.appending import in_array
from app.services.events.asset_settings import put_asset
from app.services.events.asset_transitions import post_asset_transitions
from app.services.events.ingestion import post_events
from app.services.events.meters import post_meters
from app.services.events.registration import put_component
from app.services.models.revisions import put_model
from app.store.database import Database

_SEED = 1
_FLIGHT_HOURS = (7400, 6150, 8300, 5600, 6900, 7850)
_HOURS_UNREPORTED = {"SIM-06": 120}
"""This aircraft's meters are late, so its parts' latest usage is estimated."""
_CHECK_INTERVAL_DAYS = 90
_BASES = ("north", "south")
_FEATURED_MARGIN = 20.0
"""An engine with this margin has about 500 hours left."""


@dataclass(frozen=True)
class _Kind:
    model: str
    part: str
    spec: Spec
    simulate: Callable[[Service], History]
    positions: tuple[tuple[str, ...], ...] = ((),)
    """The tags of each place on an aircraft that holds such a part."""


_KINDS = (
    _Kind(
        "engine-egt-margin", "engine", models.ENGINE, simulation.drifting, (("left",), ("right",))
    ),
    _Kind("brake-wear-pin", "brake", models.BRAKE, simulation.drifting),
    _Kind("gearbox-oil", "gearbox", models.GEARBOX, simulation.turning_unhealthy),
    _Kind("hydraulic-pump", "pump", models.PUMP, simulation.interacting),
    _Kind("battery-capacity", "battery", models.BATTERY, simulation.drifting),
    _Kind("apu-engine-sensors", "apu", models.APU, simulation.many_sensors),
)


def seed_demo(database: Database) -> str:
    """Store the fleet, and name a component that is worth a first look."""
    random = np.random.default_rng(_SEED)
    today = time.time() * MICROSECONDS_IN["seconds"] // DAY * DAY
    fleet = [
        Aircraft(f"SIM-{number:02}", simulation.fly(hours, random), today)
        for number, hours in enumerate(_FLIGHT_HOURS, 1)
    ]
    parts: list[Part] = []
    for kind in _KINDS:
        document = parse_model(kind.spec)
        own = list(_parts(kind, document, fleet, random))
        if document.family == "learned":
            histories = [replace(part.history, name=part.id) for part in own]
            # These need no screening, for which a first start would wait on the compiler.
            document = document.family_fit(histories, no_progress).document
        put_model(database, LOCAL, kind.model, document)
        parts += own
    running = [part for part in parts if part.history.outcome is None]
    engines = [part for part in running if part.registration.model == _KINDS[0].model]
    margins = np.array([part.history.events.observation_values[-1, 0] for part in engines])
    featured = engines[int(np.abs(margins - _FEATURED_MARGIN).argmin())]
    befall([part for part in running if part is not featured])
    for number, aircraft in enumerate(fleet, 1):
        _store_aircraft(database, aircraft, days_to_check=14 * number)
    for part in parts:
        put_component(database, LOCAL, part.id, part.registration)
    for aircraft in fleet:
        post_asset_transitions(database, LOCAL, aircraft.id, aircraft.transitions(), in_array)
    post_events(database, LOCAL, [event for part in parts for event in part.events()], in_array)
    return featured.id


def _store_aircraft(database: Database, aircraft: Aircraft, days_to_check: int) -> None:
    check = calendar_time(aircraft.today + days_to_check * DAY)
    settings = AssetSettings(checks=[check], check_interval_days=_CHECK_INTERVAL_DAYS)
    put_asset(database, LOCAL, aircraft.id, settings)
    readings = aircraft.meters(_HOURS_UNREPORTED.get(aircraft.id, 0))
    post_meters(database, LOCAL, aircraft.id, readings, in_array)


def _parts(
    kind: _Kind, document: FamilyDocument, fleet: Sequence[Aircraft], random: np.random.Generator
) -> Iterator[Part]:
    """Each place on each aircraft gets a new part whenever the one before it fails."""
    serials, step = count(101), HOURS_IN[document.clock.unit]
    for number, aircraft in enumerate(fleet):
        missions = aircraft.missions[::step]
        for tags in kind.positions:
            start = 0
            while start < missions.size:
                history = kind.simulate(Service(kind.spec, missions[start:], random))
                registration = Registration(
                    model=kind.model,
                    installed_at=aircraft.date(start * step),
                    asset=aircraft.id,
                    position=None if history.outcome else " ".join([*tags, kind.part]),
                    tags=["simulated", _BASES[number % len(_BASES)], *tags],
                    attributes=dict(history.installation.attributes),
                )
                name = f"{kind.part}-{next(serials)}"
                yield Part(name, registration, history, document, aircraft, start * step)
                start += math.ceil(history.end) if history.outcome else missions.size
