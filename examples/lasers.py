"""Forecast a GaAs laser's life from its own readings, with a prior from 14 other lasers.

The data are from Meeker and Escobar (1998), Statistical Methods for Reliability Data: the percent
increase in each laser's operating current. A laser has failed at 10%.

    python examples/lasers.py READINGS.csv [--url http://127.0.0.1:8000] [--key KEY]
"""

import argparse
import csv
import os
import sys
import time
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import httpx

THRESHOLD = 10.0
UNIT = "101"
DATA = Path(os.environ.get("WEARCAST_DATA_DIR", Path(__file__).parents[2] / "shared" / "data"))

Readings = list[dict[str, float]]


def call(client: httpx.Client, method: str, path: str, **request: Any) -> Any:
    response = client.request(method, f"/v1/{path}", **request)
    if not response.is_success:
        sys.exit(response.json()["detail"])
    return response.json()


def read_lasers(path: Path) -> dict[str, Readings]:
    lasers: dict[str, Readings] = defaultdict(list)
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            lasers[row["unit"]].append({"time": float(row["time"]), "value": float(row["value"])})
    return lasers


def learn_prior(client: httpx.Client, lasers: dict[str, Readings]) -> Any:
    """Store the lasers under a model that has only a threshold, and fit it."""
    model = {
        "family": "diffusion",
        "clock": {"kind": "usage", "unit": "hours"},
        "signal": {"initial": 0, "threshold": THRESHOLD},
    }
    call(client, "PUT", "models/laser-training", json=model)
    for unit, readings in lasers.items():
        call(client, "PUT", f"components/laser-{unit}", json={"model": "laser-training"})
        call(client, "POST", f"components/laser-{unit}/observations", json=readings)
    job = call(client, "POST", "models/laser-training/fit")
    while job["status"] in ("queued", "running"):
        time.sleep(0.2)
        job = call(client, "GET", f"jobs/{job['id']}")
    if job["status"] == "failed":
        sys.exit(job["reason"])
    return job["result"]["document"]


def true_crossing(readings: Readings) -> float:
    before, after = next(pair for pair in pairwise(readings) if pair[1]["value"] >= THRESHOLD)
    share = (THRESHOLD - before["value"]) / (after["value"] - before["value"])
    return before["time"] + share * (after["time"] - before["time"])


def stream(client: httpx.Client, readings: Readings) -> None:
    """Post the readings one by one, and print the forecast age at failure after each."""
    component = f"components/laser-{UNIT}"
    call(client, "PUT", component, json={"model": "laser"})
    print(f"{'hours':>6} {'rise %':>7} {'5%':>7} {'median':>7} {'95%':>7}")
    for reading in readings:
        call(client, "POST", f"{component}/observations", json=reading)
        if reading["value"] >= THRESHOLD:
            return
        # `at` is needed only on a second run, when the later readings are stored already.
        query = {"p": [0.05, 0.5, 0.95], "at": reading["time"]}
        life = call(client, "GET", f"{component}/residual-life", params=query)
        lives = [each["time"] or life["horizon"] for each in life["quantiles"]]
        ages = " ".join(f"{life['at'] + left:7.0f}" for left in lives)
        print(f"{reading['time']:6.0f} {reading['value']:7.2f} {ages}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Forecast a GaAs laser's life as it ages.")
    parser.add_argument("readings", nargs="?", type=Path, default=DATA / "gaas_laser/readings.csv")
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--key", default=os.environ.get("WEARCAST_API_KEY"), help="an admin's key")
    arguments = parser.parse_args()
    if not arguments.readings.is_file():
        sys.exit(f"{arguments.readings} is absent. Name a CSV file of unit, time and value.")
    lasers = read_lasers(arguments.readings)
    watched = lasers.pop(UNIT)
    headers = {"Authorization": f"Bearer {arguments.key}"} if arguments.key else {}
    try:
        with httpx.Client(base_url=arguments.url, headers=headers, timeout=120) as client:
            call(client, "PUT", "models/laser", json=learn_prior(client, lasers))
            print(f"The prior is from {len(lasers)} lasers. The forecast age at failure of {UNIT}:")
            stream(client, watched)
    except httpx.ConnectError:
        sys.exit(f"Nothing answers at {arguments.url}. Start the service with `wearcast serve`.")
    print(f"It crossed {THRESHOLD:g}% at {true_crossing(watched):.0f} hours.")


if __name__ == "__main__":
    main()
