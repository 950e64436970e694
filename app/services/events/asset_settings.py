"""An asset's stated utilisation, and its checks."""

import time
from math import inf

from sqlalchemy import Connection

from app.schemas.assets import AssetSettings
from app.schemas.clock import wall_time
from app.services.access.callers import Caller
from app.services.ageing.meter import settings_of
from app.services.errors import Exists
from app.services.events.history import find_asset
from app.services.events.meters import usage_changed
from app.services.events.registration import audit_change
from app.store import assets
from app.store.database import Database


def put_asset(
    database: Database,
    caller: Caller,
    asset: str,
    settings: AssetSettings,
    *,
    only_new: bool = False,
) -> bool:
    """Whether the asset is new."""
    caller.require_asset(asset, f"'{asset}'")

    def work(connection: Connection) -> bool:
        new = assets.find(connection, asset) is None
        if only_new and not new:
            raise Exists.named("asset", asset)
        change_settings(connection, caller, asset, AssetSettings(**dict(settings)))
        return new

    return database.write(work)


def patch_asset(database: Database, caller: Caller, asset: str, change: AssetSettings) -> None:
    caller.require_asset(asset, f"'{asset}'")

    def work(connection: Connection) -> None:
        find_asset(connection, asset)
        change_settings(connection, caller, asset, change)

    database.write(work)


def change_settings(
    connection: Connection, caller: Caller, asset: str, change: AssetSettings
) -> None:
    """Change the fields that were given in making `change`, and create the asset if need be."""
    row = assets.lock(connection, asset)
    before = settings_of(row)
    after = before.model_copy(update=change.model_dump(exclude_unset=True))
    if after == before:
        return
    assets.set_settings(connection, asset, after.model_dump_json())
    if row.settings:
        audit_change(connection, caller, row.log, before, after, wall_time(time.time()))
    if after.utilisation != before.utilisation:
        usage_changed(connection, asset, -inf)
