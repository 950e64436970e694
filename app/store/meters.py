"""Assets' meters. Each owns a log of readings, and keeps an outline of it."""

import json
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, text, update

from app.schemas.clock import DAY
from app.store.assets import AssetRow
from app.store.statements import in_chunks, new_logs
from app.store.tables import assets, meters


class Outline(NamedTuple):
    """The ends of a meter's log, so that most questions need none of its readings.

    A total is a reading plus what the meters that it replaced had run. A rate is a day's usage,
    and is None with one reading.
    """

    first_time: float
    first_total: float
    first_rate: float | None
    last_time: float
    last_total: float
    last_rate: float | None
    last_value: float
    replacements: list[list[float]]
    """For each, in order: the time, the old meter's last value, and the new one's first."""

    @property
    def days(self) -> float:
        return (self.last_time - self.first_time) / DAY

    @property
    def average_rate(self) -> float:
        return (self.last_total - self.first_total) / self.days if self.days else 0.0


class MeterRow(NamedTuple):
    log: int
    outline: Outline | None
    """None if it has no reading."""


class MeteredAsset(NamedTuple):
    row: AssetRow
    meters: dict[str, MeterRow]


_WITH_ASSETS = (
    select(assets, meters.c.name, meters.c.log, meters.c.outline)
    .outerjoin_from(assets, meters)
    .where(assets.c.id.in_(bindparam("ids", expanding=True)))
)
# Two probes of the primary key for each stamp, however many readings lie between the stamps.
_AROUND = {
    "sqlite": text(
        """SELECT time, value FROM events WHERE log = :log AND time IN (
            SELECT (SELECT max(time) FROM events WHERE log = :log AND time <= stamp.value)
            FROM json_each(:stamps) AS stamp
            UNION ALL
            SELECT (SELECT min(time) FROM events WHERE log = :log AND time > stamp.value)
            FROM json_each(:stamps) AS stamp
        ) ORDER BY time"""
    ),
    "postgresql": text(
        """SELECT DISTINCT near.time, near.value
        FROM json_array_elements_text(CAST(:stamps AS json)) AS stamp, LATERAL (
            (SELECT time, value FROM events WHERE log = :log
                AND time <= CAST(stamp.value AS float8) ORDER BY time DESC LIMIT 1)
            UNION ALL
            (SELECT time, value FROM events WHERE log = :log
                AND time > CAST(stamp.value AS float8) ORDER BY time LIMIT 1)
        ) AS near ORDER BY near.time"""
    ),
}


def of_assets(connection: Connection, ids: Collection[str]) -> dict[str, MeteredAsset]:
    found: dict[str, MeteredAsset] = {}
    for *asset, name, log, outline in connection.execute(_WITH_ASSETS, {"ids": list(ids)}):
        its = found.setdefault(asset[0], MeteredAsset(AssetRow(*asset), {}))
        if name is not None:
            its.meters[name] = MeterRow(log, outline and Outline(*json.loads(outline)))
    return found


def owners_of(connection: Connection, logs: Sequence[int]) -> dict[int, tuple[str, str]]:
    """The asset and the name of each meter among these logs."""
    queries = (select(meters).where(meters.c.log.in_(run)) for run in in_chunks(logs))
    return {row.log: (row.asset, row.name) for each in queries for row in connection.execute(each)}


def add(connection: Connection, asset: str, name: str) -> MeterRow:
    """Give a locked asset a meter."""
    (log,) = new_logs(connection, 1)
    connection.execute(insert(meters), {"asset": asset, "name": name, "log": log})
    return MeterRow(log, None)


def set_outline(connection: Connection, asset: str, name: str, outline: Outline | None) -> None:
    it = update(meters).where((meters.c.asset == asset) & (meters.c.name == name))
    connection.execute(it.values(outline=outline and json.dumps(outline)))


def around(connection: Connection, log: int, stamps: Sequence[float]) -> list[tuple[float, float]]:
    """The time and value of the readings on either side of each stamp, in order."""
    asked = {"log": log, "stamps": json.dumps([int(stamp) for stamp in stamps])}
    rows = connection.execute(_AROUND[connection.dialect.name], asked).all()
    return [(time, value) for time, value in rows]
