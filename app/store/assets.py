"""Assets: aircraft, whose transitions count for every component on them."""

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select, update

from app.store.statements import insert_if_absent, new_logs
from app.store.tables import assets


class AssetRow(NamedTuple):
    id: str
    log: int
    clock: str | None
    history_version: int
    settings: str | None = None


_FIND = select(assets).where(assets.c.id == bindparam("id"))
_LOCK = _FIND.with_for_update(key_share=True)


def find(connection: Connection, asset: str) -> AssetRow | None:
    row = connection.execute(_FIND, {"id": asset}).first()
    return AssetRow(*row) if row else None


def lock(connection: Connection, asset: str) -> AssetRow:
    """Lock an asset, creating it if need be."""
    row = connection.execute(_LOCK, {"id": asset}).first()
    if row is None:
        (log,) = new_logs(connection, 1)
        insert_if_absent(connection, assets, AssetRow(asset, log, None, 0)._asdict())
        row = connection.execute(_LOCK, {"id": asset}).one()
    return AssetRow(*row)


def record_changes(connection: Connection, asset: AssetRow, clock: str | None, count: int) -> None:
    changed = update(assets).where(assets.c.id == asset.id)
    connection.execute(changed.values(clock=clock, history_version=asset.history_version + count))


def set_settings(connection: Connection, asset: str, settings: str) -> None:
    connection.execute(update(assets).where(assets.c.id == asset).values(settings=settings))


def ids_after(connection: Connection, after: str, limit: int) -> list[str]:
    query = select(assets.c.id).where(assets.c.id > after).order_by(assets.c.id)
    return list(connection.scalars(query.limit(limit)))
