from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from app.cli.file_options import with_file_options
from app.files.reader import read_table
from app.schemas.read_options import ReadOptions

cli = typer.Typer()


@cli.command()
@with_file_options
def total(path: Path, read_options: ReadOptions, scale: float = 1.0):
    typer.echo(scale * read_table(path, read_options).values.sum())


@pytest.fixture
def run(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text("unit;time;value\nA;1;1,234\n;2;1\n")
    return lambda *flags: CliRunner().invoke(cli, [str(path), *flags], env={"NO_COLOR": "1"})


def test_flags_reach_the_reader_beside_the_commands_own(run):
    result = run("--decimal-mark", "point", "--fill-down", "--header-row", "1", "--scale", "2")
    assert (result.exit_code, result.output) == (0, "2470.0\n")


def test_a_header_row_of_zero_is_not_dropped(run):
    assert "no header" in run("--header-row", "0").output


def test_a_refused_file_names_the_flag_that_settles_it(run):
    result = run()
    assert result.exit_code == 1
    assert result.stderr.startswith("Row 2, column 'value': ")
    assert "--decimal-mark" in result.stderr


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--time-zone", "Mars/Olympus"),
        ("--time-zone", "Europe"),
        ("--encoding", "hex"),
        ("--delimiter", "ab"),
        ("--layout", "tall"),
    ],
)
def test_a_bad_value_names_its_flag(run, flag, value):
    result = run(flag, value)
    assert result.exit_code == 2
    assert flag in result.stderr
