"""Backing up a SQLite database, and loading a backup into a database of either kind."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Connection, Table, func, insert, select

from app.store.database import Database, StoreError
from app.store.migration import migrate
from app.store.tables import metadata

_ROWS_AT_A_TIME = 5000


def back_up(database: Database, destination: Path) -> None:
    """Write one snapshot while the service runs. The file appears only when it is whole."""
    if not database.is_sqlite:
        raise StoreError("This backs up SQLite. For PostgreSQL, use `pg_dump --format=custom`.")
    if destination.exists():
        raise StoreError(f"{destination} exists already. Name a new file.")
    try:
        with TemporaryDirectory(dir=destination.parent, prefix=".wearcast-") as folder:
            partial = Path(folder) / "backup.db"
            _snapshot(Path(database.url.database or ""), partial)
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(destination)
    except OSError as error:
        raise StoreError(f"{destination} cannot be written: {error.strerror}.") from None


def restore(backup: Path, target: Database) -> dict[str, int]:
    """Load a backup into an empty database in one transaction, and count each table's rows."""
    with TemporaryDirectory(prefix="wearcast-") as folder:
        copy = Path(folder) / "backup.db"  # an older schema is migrated, and the backup kept as is
        _snapshot(backup, copy)
        with closing(Database(f"sqlite:///{copy}")) as source:
            migrate(source)
            with source.read() as reading:
                return target.write(lambda writing: _copy_tables(reading, writing))


def _snapshot(source: Path, destination: Path) -> None:
    if not source.is_file():
        raise StoreError(f"There is no database at {source}.")
    try:
        with (
            closing(sqlite3.connect(source, timeout=60)) as reading,
            closing(sqlite3.connect(destination)) as writing,
        ):
            reading.execute("SELECT version_num FROM alembic_version").fetchall()
            reading.backup(writing)
            writing.execute("PRAGMA journal_mode = DELETE")
            (verdict,) = writing.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        raise StoreError(f"{source} cannot be copied as a Wearcast database: {error}.") from None
    if verdict != "ok":
        raise StoreError(f"{source} is damaged: {verdict}.")


def _count(connection: Connection, table: Table) -> int:
    return connection.execute(select(func.count()).select_from(table)).scalar_one()


def _copy_tables(source: Connection, target: Connection) -> dict[str, int]:
    if any(_count(target, table) for table in metadata.sorted_tables):
        raise StoreError("The database holds data, and was left as it is. Restore into a new one.")
    counts = {}
    for table in metadata.sorted_tables:
        for rows in source.execute(select(table)).mappings().partitions(_ROWS_AT_A_TIME):
            target.execute(insert(table), [dict(row) for row in rows])
        counts[table.name] = _count(target, table)
        serial = table.autoincrement_column
        if serial is not None and target.dialect.name == "postgresql":
            sequence = func.pg_get_serial_sequence(table.name, serial.name)
            target.execute(select(func.setval(sequence, func.max(serial))))
    return counts
