"""API keys. Only a digest of each is stored."""

from typing import NamedTuple

from sqlalchemy import Connection, func, insert, select, update

from app.store.tables import api_keys


class KeyRow(NamedTuple):
    id: str
    digest: str
    name: str
    role: str
    assets: str | None
    created_at: float
    revoked_at: float | None = None


def add(connection: Connection, key: KeyRow) -> None:
    connection.execute(insert(api_keys), key._asdict())


def every(connection: Connection) -> list[KeyRow]:
    return [KeyRow(*row) for row in connection.execute(select(api_keys).order_by("created_at"))]


def revoke(connection: Connection, key: str, now: float) -> bool:
    first_time = func.coalesce(api_keys.c.revoked_at, now)
    revoked = update(api_keys).where(api_keys.c.id == key).values(revoked_at=first_time)
    return connection.execute(revoked).rowcount == 1


def any_made(connection: Connection) -> bool:
    return connection.scalar(select(api_keys.c.id).limit(1)) is not None
