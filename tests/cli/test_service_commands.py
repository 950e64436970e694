"""`import`, `status` and `keys`, on a database and through a service."""

import json

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from tests.api.support import history_of
from tests.servers import free_port, in_thread

ROWS = "".join(f"[red]A;{time};{time + time % 2},5\n" for time in range(8))


@pytest.fixture
def run(tmp_path):
    def invoke(*arguments):
        return CliRunner().invoke(
            cli, list(map(str, arguments)), env={"WEARCAST_DATABASE_URL": invoke.url}
        )

    invoke.url = f"sqlite:///{tmp_path / 'db'}"
    return invoke


@pytest.fixture
def table(tmp_path):
    (tmp_path / "export.csv").write_text(f"Serial;Hours;Wear\n{ROWS}")
    return tmp_path / "export.csv"


def test_a_file_becomes_a_fleet_table_with_no_server_and_no_json(run, table):
    assert "--threshold" in run("import", table, "--model", "liner").stderr
    rehearsal = run("import", table, "--model", "liner", "--threshold", 50, "--dry-run")
    assert "Hours as time" in rehearsal.stdout
    unnamed = run("import", table, "--model", "x", "--dry-run", "--ignore-columns", "Serial")
    assert "--component-column" in unnamed.stderr
    assert "No component" in run("status").stdout
    assert "stored 8 events" in run("import", table, "--model", "liner", "--threshold", 50).stdout
    assert "[red]A" in run("status").stdout
    (item,) = json.loads(run("status", "--json").stdout)["items"]
    assert item["residual_life"]["quantiles"][1]["time"] == pytest.approx(37, rel=0.2)
    assert "action" in run("status", "--action", "panic").stderr


def test_commands_reach_a_service_with_a_key(run, table, tmp_path):
    key = run("keys", "create", "--role", "admin", "--name", "planning").stdout
    assert key.split() == [key.strip()]
    long = tmp_path / "long.csv"
    long.write_text("unit,time,value\n" + "".join(f"{'B' * 99},{t},1\n" for t in range(11_000)))
    with in_thread(run.url, job_workers=1) as api:
        remote = ["--url", api.base_url, "--key", key.strip()]
        assert "--key" in run("status", *remote[:2]).stderr
        assert run("import", table, "--model", "liner", "--threshold", 50, *remote).exit_code == 0
        assert "stored 11,000 events" in run("import", long, "--model", "liner", *remote).stdout
        assert (
            "--prefix" in run("import", table, "--model", "new", "--threshold", 50, *remote).stderr
        )
        assert "[red]A" in run("status", *remote).stdout
        api.headers["Authorization"] = f"Bearer {key.strip()}"
        assert len(history_of(api, "/v1/components/[red]A")) == 8
        assert "planning" in run("keys", "list").stdout
        assert run("keys", "revoke", key.strip()).exit_code == 0
        assert "revoked" in run("status", *remote).stderr


def test_an_absent_service_is_named(run):
    result = run("status", "--url", f"http://127.0.0.1:{free_port()}")
    assert (result.exit_code, "cannot be reached" in result.stderr) == (1, True)


def test_a_misspelt_setting_and_the_stray_database_that_it_makes_are_told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = {"WEARCAST_DATABASE_URL": None, "WEARCAST_DATABASE_URI": "x", "WEARCAST_PORT": "x"}
    first, second = (CliRunner().invoke(cli, ["keys", "list"], env=env).stderr for _ in range(2))
    assert f"new database, {tmp_path / 'wearcast.db'}" in first
    assert second.splitlines() == [
        "Warning: WEARCAST_DATABASE_URI is not a setting. Did you mean WEARCAST_DATABASE_URL?"
    ]


def test_a_table_may_come_on_standard_input(run, table):
    arguments = ["import", "-", "--model", "liner", "--threshold", "50", "--dry-run"]
    environment = {"WEARCAST_DATABASE_URL": run.url}
    shown = CliRunner().invoke(cli, arguments, table.read_bytes(), environment).stdout
    assert "value: 0.5 to 8.5" in shown
    assert "would store 8 events" in shown
