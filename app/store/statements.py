"""Statements that several tables need."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from sqlalchemy import Connection, Table, insert
from sqlalchemy.dialects import postgresql, sqlite

from app.store.tables import logs

_T = TypeVar("_T")


def in_chunks(items: Sequence[_T], size: int = 5000) -> Iterator[Sequence[_T]]:
    """Runs short enough for the parameters of one statement."""
    return (items[start : start + size] for start in range(0, len(items), size))


def insert_if_absent(connection: Connection, table: Table, row: Mapping[str, object]) -> None:
    on_sqlite = connection.dialect.name == "sqlite"
    statement = sqlite.insert(table) if on_sqlite else postgresql.insert(table)
    connection.execute(statement.on_conflict_do_nothing(), row)


def new_logs(connection: Connection, count: int) -> list[int]:
    statement = insert(logs).returning(logs.c.id)
    return [connection.execute(statement).scalar_one() for _ in range(count)]
