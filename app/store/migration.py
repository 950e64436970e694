"""Bringing a database to this version's schema."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from app.store.database import Database, StoreError

_MIGRATION_LOCK = int.from_bytes(b"wearcast")


def alembic_config() -> Config:
    package = Path(__file__).parents[1]
    bundled = package / "_bundled" / "migrations"  # where the wheel carries them
    location = bundled if bundled.is_dir() else package.parent / "migrations"
    config = Config()
    config.set_main_option("script_location", str(location).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Upgrade in one transaction. Of processes that start together, one does and the rest wait."""
    config = alembic_config()
    scripts = ScriptDirectory.from_config(config)

    def is_current(connection: Connection) -> bool:
        revision = MigrationContext.configure(connection).get_current_revision()
        if revision and revision not in {known.revision for known in scripts.walk_revisions()}:
            raise StoreError(
                f"The database has schema {revision}, from a newer version of Wearcast. It was "
                "left untouched. Upgrade Wearcast, or restore a backup made by this version."
            )
        return revision == scripts.get_current_head()

    def upgrade(connection: Connection) -> None:
        if not database.is_sqlite:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        if not is_current(connection):
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

    with database.read() as connection:
        current = is_current(connection)
    if database.is_sqlite:
        _use_write_ahead_log(database)
    if not current:
        database.write(upgrade)


def _use_write_ahead_log(database: Database) -> None:
    """Let readers and the writer work at once. SQLite does not wait for this switch's lock."""
    with closing(database.engine.raw_connection()) as connection:
        for _ in range(200):
            try:
                connection.cursor().execute("PRAGMA journal_mode = WAL")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise StoreError(f"The database file cannot be written: {error}.") from error
                time.sleep(0.05)
            else:
                return
    raise StoreError("Another program holds the database file. Close it, and start again.")
