"""What a release stored opens, whole, in every later one.

`stored/REVISION.rows.jsonl` holds the rows of a simulated fleet as that schema stored them, with
bytes in hex. `stored/REVISION.answers.jsonl` holds what that release answered of them, forecasts
aside. Never edit these files: a change that fails here needs a migration.
"""

import json
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from sqlalchemy import LargeBinary, MetaData, func, insert, select

from app.services.jobs.runner import run_next_job
from app.store.database import Database
from app.store.migration import alembic_config
from tests.api.advice import steps
from tests.api.support import history_of, ok
from tests.servers import in_thread

STORED = Path(__file__).parent / "stored"
ADMIN, GATEWAY, REVOKED = (
    {"Authorization": f"Bearer wc_0000000{number}_simulated"} for number in (1, 2, 3)
)
EVERY_ACTION = {"action": ["replace_now", "plan", "continue", "unknown", "ended"]}


def pairs(name):
    lines = (STORED / name).read_text(encoding="utf-8").splitlines()
    return [pair for line in lines for pair in json.loads(line).items()]


def load(connection, revision):
    config, schema = alembic_config(), MetaData()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)
    schema.reflect(connection)
    for name, row in pairs(f"{revision}.rows.jsonl"):
        table = schema.tables[name]
        binary = [c.name for c in table.columns if isinstance(c.type, LargeBinary) and row[c.name]]
        connection.execute(insert(table), row | {key: bytes.fromhex(row[key]) for key in binary})
    if connection.dialect.name == "postgresql":
        for table in schema.tables.values():
            if (serial := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, serial.name)
                connection.execute(select(func.setval(sequence, func.max(serial))))


def cut_to(then, now):
    """An answer without the fields that it has gained since."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {name: cut_to(then[name], part) for name, part in now.items() if name in then}
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return list(map(cut_to, then, now))
    return now


@pytest.mark.parametrize("revision", ["0001"])
def test_stored_data_migrates_and_reads_back(database_url, revision):
    with closing(Database(database_url)) as database:
        database.write(lambda connection: load(connection, revision))
    rows = pairs(f"{revision}.rows.jsonl")
    components = {row["id"] for table, row in rows if table == "components"}
    with in_thread(database_url) as api:
        assert api.get("/v1/fleet", headers=REVOKED).status_code == 401
        api.headers.update(ADMIN)
        fleet = ok(api.get("/v1/fleet", params=EVERY_ACTION))["items"]
        assert {item["id"] for item in fleet} == components
        assert ok(api.get("/v1/fleet/demand?model=liner"))["items"][0]["components"] == 1

        for path, then in pairs(f"{revision}.answers.jsonl"):
            assert cut_to(then, ok(api.get(path))) == then, path
        for component in components:
            ok(api.get(f"/v1/components/{component}/posterior"))
        for model in ok(api.get("/v1/models"))["items"]:
            assert api.put(f"/v1/models/{model['id']}", json=model["document"]).status_code == 200

        # The feed starts from the advice that was stored, which is no news itself.
        ok(api.post("/v1/components/liner-D/outcome", json={"time": 1e6, "kind": "removed"}))
        ok(api.get("/v1/components/liner-D"))
        assert steps(api, "liner-D") == [("continue", "ended")]

        voided_and_new = [{"time": 20, "value": 99}, {"time": 50, "value": 49}]
        for component, status in (("pump-1", 200), ("crack-1", 403)):
            path = f"/v1/components/{component}/observations"
            assert api.post(path, json=voided_and_new, headers=GATEWAY).status_code == status
        assert ok(api.get("/v1/components/pump-1/residual-life?p=0.5"))["at"] == 50
        assert 99 not in [event.get("value") for event in history_of(api, "/v1/components/pump-1")]

        assert run_next_job(api.database, 10)  # an import that was waiting
        assert history_of(api, "/v1/components/liner-E")[0]["value"] == 9.5


def test_a_learned_model_dated_parts_imports_and_the_archive_read_back(database_url):
    with closing(Database(database_url)) as database:
        database.write(lambda connection: load(connection, "0004"))
    with in_thread(database_url) as api:
        fleet = {item["id"]: item for item in ok(api.get("/v1/fleet"))["items"]}
        assert fleet["seal-new"]["attributes"] == {"batch": "slow", "celsius": 150}
        for path, then in pairs("0004.answers.jsonl"):
            assert cut_to(then, ok(api.get(path))) == then, path
        for job in (row for table, row in pairs("0004.rows.jsonl") if table == "jobs"):
            assert ok(api.get(f"/v1/jobs/{job['id']}"))["status"] == job["status"]
        document = ok(api.get("/v1/models/seal"))["document"]
        assert api.put("/v1/models/seal", json=document).status_code == 200

        brakes = [ok(api.get(f"/v1/components/brake-{number}")) for number in (1, 2)]
        assert [(each["position"], each["age"]) for each in brakes] == [(None, 600), ("left", 700)]

        archived = {each["name"]: each["id"] for each in ok(api.get("/v1/archive"))["items"]}
        ok(api.post(f"/v1/archive/{archived['pump-4']}/restore", json={}))
        assert [event["value"] for event in history_of(api, "/v1/components/pump-4")] == [12]
        corrected = ok(api.get("/v1/components/pump-2/history"))["items"][-1]
        ok(api.delete(f"/v1/imports/{corrected['received_in']}"))
        assert [event["value"] for event in history_of(api, "/v1/components/pump-2")] == [9, 190]

        then = fleet["seal-running"]["residual_life"]["quantiles"][1]["time"]
        now = ok(api.get("/v1/components/seal-running/residual-life?p=0.5"))["quantiles"][0]["time"]
        assert now == pytest.approx(then, rel=0.01)
