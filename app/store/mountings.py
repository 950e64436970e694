"""Where each component has been. The rows follow from its registration and its moves."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, insert, select, update

from app.store.components import ComponentRow
from app.store.statements import in_chunks
from app.store.tables import components, mountings


class Mounting(NamedTuple):
    """A component's time in one place. A null `asset` is the shelf."""

    log: int
    number: int
    """0 for the registration's, and then one for each move."""
    asset: str | None
    position: str | None
    since: float
    until: float | None = None
    """The time of the component's next move."""
    displaced_at: float | None = None
    """When another component took its position, if that came before `until`."""

    @property
    def end(self) -> float:
        return next((end for end in (self.displaced_at, self.until) if end is not None), inf)


END: ColumnElement[float] = func.coalesce(mountings.c.displaced_at, mountings.c.until, inf)
_OF = select(mountings).where(mountings.c.log == bindparam("log")).order_by(mountings.c.number)


def of(connection: Connection, component: ComponentRow) -> list[Mounting]:
    """In order of time. A component that never moved needs no query."""
    if not component.moved:
        place = (component.asset, component.position, component.installed_at)
        return [Mounting(component.log, 0, *place)]
    return [Mounting(*row) for row in connection.execute(_OF, {"log": component.log})]


def on_asset(connection: Connection, asset: str) -> dict[int, list[Mounting]]:
    """All that ever were on an asset, by the component's log."""
    found = defaultdict(list)
    for row in connection.execute(select(mountings).where(mountings.c.asset == asset)):
        found[row[0]].append(Mounting(*row))
    return found


def assets_of(connection: Connection, ids: Sequence[str]) -> set[str]:
    """Every asset that the named components have been on."""
    query = select(mountings.c.asset).join_from(mountings, components).distinct()
    found = (connection.scalars(query.where(components.c.id.in_(run))) for run in in_chunks(ids))
    return {asset for names in found for asset in names if asset}


def in_position(
    connection: Connection, asset: str, position: str, clock: str
) -> list[tuple[str, Mounting]]:
    """Each occupant's id and mounting, in order of time, among those with one kind of times."""
    there = (mountings.c.asset == asset) & (mountings.c.position == position)
    query = select(components.c.id, mountings).join_from(mountings, components)
    query = query.where(there & (components.c.clock == clock)).order_by(mountings.c.since)
    return [(row[0], Mounting(*row[1:])) for row in connection.execute(query)]


def add(connection: Connection, rows: Sequence[Mounting]) -> None:
    connection.execute(insert(mountings), [row._asdict() for row in rows])


def replace(connection: Connection, rows: Sequence[Mounting]) -> None:
    """All the mountings of one locked component."""
    connection.execute(delete(mountings).where(mountings.c.log == rows[0].log))
    add(connection, rows)


def displace(connection: Connection, mounting: Mounting, at: float | None) -> None:
    it = (mountings.c.log == mounting.log) & (mountings.c.number == mounting.number)
    connection.execute(update(mountings).where(it).values(displaced_at=at))


def metered_after(asset: str, since: float) -> ColumnElement[bool]:
    """A condition that picks the components with dates that served on an asset after a time."""
    aboard = select(mountings.c.log).where((mountings.c.asset == asset) & (since <= END))
    in_service = func.coalesce(components.c.ended_at, inf) >= since
    return components.c.log.in_(aboard) & (components.c.clock == "calendar") & in_service
