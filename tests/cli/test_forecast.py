"""`wearcast forecast`, on simulated units."""

import csv
import json
import os

import pytest
from typer.testing import CliRunner

from app.cli.main import cli


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("WEARCAST_DATABASE_URL", f"sqlite:///{tmp_path / 'own.db'}")
    return lambda *words, **more: CliRunner().invoke(cli, ["forecast", *map(str, words)], **more)


@pytest.fixture
def lines(tmp_path):
    """Three units that wear by about 1, 2 and 3 an hour."""
    rows = [f"{unit};{t};{unit * t + t % 2},5" for unit in (1, 2, 3) for t in range(10)]
    (tmp_path / "lines.csv").write_text("\n".join(["Tag;Hours;Wear", *rows]))
    return [tmp_path / "lines.csv", "--component-column", "Tag", "--threshold", 50]


def test_a_table_becomes_a_ranked_list_and_nothing_is_kept(run, lines, tmp_path):
    result = run("-", *lines[1:], "--json", input=lines[0].read_text())
    items = json.loads(result.stdout)["items"]
    assert [(item["id"], item["stale"]) for item in items] == [(name, False) for name in "321"]
    assert items[0]["residual_life"]["quantiles"][1]["time"] == pytest.approx(22 / 3, rel=0.25)
    assert os.environ["WEARCAST_DATABASE_URL"].endswith("own.db")
    assert not (tmp_path / "own.db").exists()


def test_the_table_and_the_csv_leave_out_what_another_file_ends(run, lines, tmp_path):
    (tmp_path / "ends.csv").write_text("unit,hours,outcome,cost\n3,12,removed,5\n1,10,running,49\n")
    options = [*lines, "--family", "diffusion", "--outcomes", tmp_path / "ends.csv"]
    rows = csv.DictReader(run(*options, "--csv").stdout.splitlines())
    assert [row["component"] for row in rows] == ["2", "1"]
    assert [line.split()[0] for line in run(*options).stdout.splitlines()[2:4]] == ["2", "1"]


def test_what_cannot_be_forecast_is_refused_in_words(run, lines):
    assert "none to forecast" in run(*lines, "--outcome-at-end", "failed").stderr
    assert "threshold" in run(*lines[:3]).stderr
