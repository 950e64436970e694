"""The public data sets as histories, and the least document that a planner would write."""

import csv
from collections import defaultdict
from dataclasses import replace

import numpy as np

from app.core.history import Events, History, Installation, Outcome
from app.schemas.diffusion import DiffusionDocument
from benchmarks.harness import DATA_DIR

COATING_STATES = ("uv_low", "uv_mid", "uv_high")


def least_document(threshold: float | None, states: tuple[str, ...] = ()) -> DiffusionDocument:
    return DiffusionDocument.model_validate(
        {
            "family": "diffusion",
            "clock": {"kind": "usage", "unit": "hours"},
            "signal": {"threshold": threshold},
            "environment": {"kind": "markov", "states": list(states)} if states else None,
        }
    )


def rows_by_unit(file: str) -> dict[str, list[dict[str, str]]]:
    units = defaultdict(list)
    with (DATA_DIR / file).open(newline="") as lines:
        for row in csv.DictReader(lines):
            units[row["unit"]].append(row)
    return units


def readings(file: str) -> list[History]:
    return [
        History(
            name,
            Events(
                observation_times=np.array([float(row["time"]) for row in rows]),
                observation_values=np.array([[float(row["value"])] for row in rows]),
            ),
        )
        for name, rows in rows_by_unit(file).items()
    ]


def run_to_failure(file: str) -> list[History]:
    """Units that failed at their last reading."""
    return [replace(each, outcome=Outcome(each.end, "failed")) for each in readings(file)]


def coatings() -> list[History]:
    """The coatings with their weather. Each is installed in the state of its first day."""
    logs, histories = rows_by_unit("nist_coating/environment.csv"), []
    for history in readings("nist_coating/readings.csv"):
        times = np.array([float(row["time"]) for row in logs[history.name]])
        states = np.array([COATING_STATES.index(row["state"]) for row in logs[history.name]])
        events = replace(history.events, transition_times=times, transition_states=states)
        histories.append(History(history.name, events, Installation(int(states[0]))))
    return histories
