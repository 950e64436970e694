"""A simulated aircraft fleet."""

import numpy as np

from app.schemas.components import Registration
from app.schemas.models import parse_model
from app.services.appending import in_array
from app.services.callers import LOCAL
from app.services.ingestion import post_events
from app.services.models import put_model
from app.services.registration import put_component
from app.store.database import Database

_BRAKE = {
    "family": "diffusion",
    "clock": {"kind": "usage", "unit": "hours"},
    "signal": {"initial": 0, "threshold": 12},
    "rates": {"mean": 0.005, "sd": 0.001},
    "variance": {"shape": 10, "scale": 0.002},
    "costs": {"planned": 1, "failure": 10, "inspection_interval": 50},
}


def seed_demo(database: Database) -> str:
    """Store the fleet, and name a component that is worth a first look."""
    random = np.random.default_rng(0)
    put_model(database, LOCAL, "brake", parse_model(_BRAKE))
    for number in range(1, 9):
        component = f"brake-{number}"
        put_component(database, LOCAL, component, Registration(model="brake"))
        levels = np.cumsum(random.normal(50 * random.normal(0.005, 0.001), 0.1, 4 * number))
        readings = [
            {"type": "observation", "time": 50.0 * step, "value": level}
            for step, level in enumerate(levels.tolist(), 1)
        ]
        post_events(database, LOCAL, readings, in_array, component)
    return "brake-6"
