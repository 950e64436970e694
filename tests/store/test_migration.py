import subprocess
import sys
from contextlib import closing

import pytest
from sqlalchemy import inspect

from app.store.database import Database, StoreError
from app.store.migration import migrate
from tests.servers import ROOT, command, environment


def test_the_migrations_make_the_tables_that_the_code_declares(database_url):
    with closing(Database(database_url)) as database:
        migrate(database)
    check = subprocess.run(
        [sys.executable, "-m", "alembic", "check"],
        env=environment(database_url=database_url),
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert check.returncode == 0, check.stdout + check.stderr


def test_processes_that_start_together_migrate_once(database_url):
    settings = environment(database_url=database_url)
    starting = [subprocess.Popen(command("keys", "list"), env=settings) for _ in range(4)]
    assert [process.wait(120) for process in starting] == [0] * 4
    with closing(Database(database_url)) as database, database.read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM alembic_version").scalar() == 1


def test_a_database_from_a_newer_version_is_refused_untouched(database_url, tmp_path):
    with closing(Database(database_url)) as database:
        database.write(
            lambda c: c.exec_driver_sql("CREATE TABLE alembic_version (version_num TEXT)")
        )
        database.write(lambda c: c.exec_driver_sql("INSERT INTO alembic_version VALUES ('9999')"))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    refusal = subprocess.run(
        command("serve"),
        env=environment(database_url=database_url),
        capture_output=True,
        timeout=120,
    )
    assert (refusal.returncode, b"newer version" in refusal.stderr) == (1, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    with closing(Database(database_url)) as database:
        assert inspect(database.engine).get_table_names() == ["alembic_version"]


@pytest.mark.parametrize("url", ["sqlite://", "mysql://host/name", "nonsense"])
def test_a_database_that_cannot_serve_is_refused(url):
    with pytest.raises(StoreError):
        Database(url)
