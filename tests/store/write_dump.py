"""Write the dump of schema 0004, from simulated data: `python -m tests.store.write_dump`.

It holds what was added since 0001: attributes, a signal beside channels, a fitted `learned` model,
jobs with a family, meters, moves, maintenance, rulings, replaced registrations, the feed of
changes, imports that can be undone, and the archive. Run it only until 0004 is released. After that
the files never change.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import delete, select

from app.services.jobs.runner import run_next_job
from app.store import deliveries
from app.store.tables import jobs, metadata
from tests.api import advice
from tests.api.flying import BRAKE, day, fly, hours, move, read
from tests.api.support import ok
from tests.servers import in_thread
from tests.store.test_stored_data import STORED
from tests.support import simulated_fleet_csv

REVISION = "0004"
IMPORT = {
    "model": "seal",
    "prefix": "seal-",
    "threshold": 100,
    "value_column": "value",
    "channel_columns": "noise",
    "condition_columns": "load",
    "attribute_columns": "batch",
    "background": True,
}
REGISTERED = ("model", "installed_at", "tags", "attributes", "history_version")


def fly_an_aircraft(api):
    """Store two dated parts, one of which displaces the other. Gives the paths to keep."""
    ok(api.put("/v1/models/brake", json={**BRAKE, "limits": {"hours": 5000, "days": 3650}}))
    ok(api.put("/v1/assets/N1", json={"utilisation": {"cycles": 4}, "checks": [day(200)]}))
    fly(api, "N1", (0, 1000), (50, 1500))
    ok(api.post("/v1/assets/N1/meters", json={**hours((100, 0))[0], "replaced": {"hours": 2000}}))
    ok(api.post("/v1/assets/N1/transitions", json={"time": day(20), "state": "desert"}))
    old, new = "/v1/components/brake-1", "/v1/components/brake-2"
    first = {"model": "brake", "installed_at": day(0)}
    ok(api.put(old, json={**first, "asset": "N1", "position": "left"}))
    ok(api.put(new, json=first))
    ok(api.patch(new, json={"age": 300, "prior_usage": {"days": 40}}))
    move(api, new, 60, "N1", "left")
    read(api, new, (70, 5))
    for kind in ("set_aside", "keep"):
        ok(api.post(f"{new}/rulings", json={"time": day(70), "kind": kind}))
    ok(
        api.post(
            f"{new}/maintenance", json={"time": day(80), "kind": "restoration", "note": "Wash"}
        )
    )
    return [f"{new}/history", f"{new}/history?voided=true", "/v1/assets/N1/meters/hours"]


def change_some_advice(api):
    """Store a change that a planner has acknowledged, and that a receiver has yet to accept."""
    api.database.write(lambda connection: deliveries.register(connection, "simulated", 0.0))
    ok(api.put("/v1/models/pump", json=advice.KNOWN))
    ok(api.put("/v1/components/pump-1", json={"model": "pump"}))
    advice.read(api, "pump-1", (10, 10), (70, 70))
    change = advice.changes_of(api, "pump-1")[0]["id"]
    ok(api.post(f"/v1/changes/{change}/acknowledgement", json={"note": "Ordered"}))
    api.database.write(lambda connection: deliveries.enqueue_new(connection, "simulated"))
    return "/v1/changes"


def correct_and_archive(api):
    """Store a file, its correction, an undone one and an archived part. Gives the paths to keep."""
    options = {"model": "pump", "prefix": "pump-", "conflicts": "replace"}
    for rows in ("2,10,9\n2,20,190", "2,10,9\n2,20,19", "3,10,11"):
        table = f"component,time,value\n{rows}\n"
        stored = ok(api.post("/v1/imports", params=options, content=table))
    ok(api.delete(f"/v1/imports/{stored['id']}?reason=Another fleet"))
    ok(api.put("/v1/components/pump-4", json={"model": "pump", "tags": ["spare"]}))
    advice.read(api, "pump-4", (10, 12))
    ok(api.delete("/v1/components/pump-4?reason=A duplicate"))
    return ["/v1/imports", "/v1/archive", "/v1/components/pump-2/history?voided=true"]


def fill(api):
    """Store the fleet, and return the answers to keep, by path."""

    def work(response):
        job = f"/v1/jobs/{ok(response)['id']}"
        run_next_job(api.database, 600)
        assert ok(api.get(job))["status"] == "succeeded", api.get(job).text
        return job

    imported = work(api.post("/v1/imports", params=IMPORT, content=simulated_fleet_csv(4)))
    fitted = work(api.post("/v1/models/seal/fit", json={"family": "learned"}))
    ok(api.post(f"{fitted}/adopt"))
    # The job's result would hold the long document a second time.
    api.database.write(
        lambda connection: connection.execute(delete(jobs).where(jobs.c.kind == "fit"))
    )
    part = "/v1/components/seal-new"
    ok(api.put(part, json={"model": "seal", "attributes": {"batch": "slow", "celsius": 150}}))
    readings = [{"time": 10, "value": 1.2}, {"time": 20, "values": {"noise": 1.9, "load": 1.5}}]
    ok(api.post(f"{part}/observations", json=readings))
    flown = fly_an_aircraft(api)
    feed = change_some_advice(api)
    mended = correct_and_archive(api)
    ok(api.post("/v1/models/seal/fit", json={"family": "auto"}))  # it is left waiting
    paths = [imported, f"{part}/history", "/v1/components/seal-running/history", *flown, feed]
    paths += mended
    status = ok(api.get(part))
    return {path: ok(api.get(path)) for path in paths} | {part: {n: status[n] for n in REGISTERED}}


def write(name, pairs):
    lines = (json.dumps({key: value}, default=bytes.hex) + "\n" for key, value in pairs)
    (STORED / f"{REVISION}.{name}.jsonl").write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    with TemporaryDirectory() as folder, in_thread(f"sqlite:///{Path(folder, 'dump.db')}") as api:
        write("answers", fill(api).items())
        with api.database.read() as connection:
            tables = ((t.name, connection.execute(select(t))) for t in metadata.sorted_tables)
            write("rows", ((name, row._asdict()) for name, rows in tables for row in rows))
