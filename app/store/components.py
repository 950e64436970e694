"""Components.

Whatever changes a component's answers locks its row first. Locks are taken in one order: model,
asset, then components by log.
"""

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, insert, select, update

from app.core.history import Attributes
from app.schemas.clock import ClockKind
from app.store.statements import in_chunks, insert_if_absent
from app.store.tables import components, forecasts, mountings, summaries, tags


class ComponentRow(NamedTuple):
    log: int
    id: str
    model: str
    model_revision: int
    asset: str | None
    installed_at: float
    initial_state: str | None
    default_state: str | None
    inferred: bool
    ended_at: float | None
    history_version: int
    edition: int
    rewrites: int
    high_water: float
    stale_since: float | None
    attributes: str | None
    clock: ClockKind
    initial_age: float
    prior_usage: str | None
    position: str | None
    moved: bool

    def read_attributes(self) -> dict[str, float | str]:
        return dict(json.loads(self.attributes)) if self.attributes else {}

    def read_prior_usage(self) -> dict[str, float]:
        return dict(json.loads(self.prior_usage)) if self.prior_usage else {}

    def rewritten(self, now: float) -> "ComponentRow":
        """The row after a change that may alter every answer."""
        return self._replace(
            edition=self.edition + 1,
            rewrites=self.rewrites + 1,
            stale_since=self.stale_since or now,
        )


def attributes_text(attributes: Attributes) -> str | None:
    """Equal attributes have equal texts."""
    plain = {
        name: each if isinstance(each, str) else each + 0.0 for name, each in attributes.items()
    }
    return json.dumps(plain, sort_keys=True) if plain else None


class HistoryChange(NamedTuple):
    """Some events of a locked component, from `earliest` to `latest`, were added or voided."""

    component: ComponentRow
    events: int
    earliest: float
    latest: float
    ended_at: float | None


_ONE = select(components).where(components.c.id == bindparam("id"))
_IN_ORDER = select(components).order_by(components.c.log)
_MANY = _IN_ORDER.where(components.c.id.in_(bindparam("ids", expanding=True)))
_LOCKING = {
    wait: [query.with_for_update(key_share=True, nowait=not wait) for query in (_ONE, _MANY)]
    for wait in (True, False)
}
_UPDATE = update(components).where(components.c.log == bindparam("key"))
_DROP_SUMMARY = delete(summaries).where(
    (summaries.c.log == bindparam("key")) & (summaries.c.time >= bindparam("earliest"))
)


def find(connection: Connection, component: str) -> ComponentRow | None:
    row = connection.execute(_ONE, {"id": component}).first()
    return ComponentRow(*row) if row else None


def lock(
    connection: Connection, ids: Sequence[str], *, wait: bool = True
) -> dict[str, ComponentRow]:
    """Lock those of the named components that exist. Not waiting may raise StoreBusy."""
    one, many = _LOCKING[wait]
    if len(ids) == 1:
        rows = connection.execute(one, {"id": ids[0]}).all()
    else:
        found = (connection.execute(many, {"ids": chunk}) for chunk in in_chunks(ids))
        rows = [row for result in found for row in result]
    return {row.id: ComponentRow(*row) for row in rows}


def lock_on_asset(connection: Connection, asset: str) -> list[ComponentRow]:
    """Lock the components that are on an asset, or ever were."""
    aboard = select(mountings.c.log).where(mountings.c.asset == asset)
    mounted = _IN_ORDER.where(components.c.log.in_(aboard))
    rows = connection.execute(mounted.with_for_update(key_share=True))
    return [ComponentRow(*row) for row in rows]


def models_on_asset(connection: Connection, asset: str) -> list[tuple[str, int]]:
    """The models, with their revisions, of the components in service on an asset."""
    query = select(components.c.model, components.c.model_revision).distinct()
    serving = (components.c.asset == asset) & components.c.ended_at.is_(None)
    return [(row[0], row[1]) for row in connection.execute(query.where(serving))]


def of_model(connection: Connection, model: str) -> list[ComponentRow]:
    query = select(components).where(components.c.model == model)
    return sorted((ComponentRow(*row) for row in connection.execute(query)), key=lambda c: c.id)


def models_of(connection: Connection, ids: Sequence[str]) -> dict[str, str]:
    """The model of each of the named components that exists."""
    query = select(components.c.id, components.c.model)
    found = (connection.execute(query.where(components.c.id.in_(part))) for part in in_chunks(ids))
    return {row[0]: row[1] for rows in found for row in rows}


def ids_of(connection: Connection, logs: Sequence[int]) -> list[str]:
    queries = (select(components.c.id).where(components.c.log.in_(run)) for run in in_chunks(logs))
    return [name for query in queries for name in connection.scalars(query)]


def ids_ending_with(connection: Connection, text: str, limit: int) -> Sequence[str]:
    ending = components.c.id.endswith(text, autoescape=True)
    return connection.scalars(select(components.c.id).where(ending).limit(limit)).all()


def clocks_of(connection: Connection, model: str) -> set[str]:
    """The kinds of times that a model's components have."""
    query = select(components.c.clock).where(components.c.model == model).distinct()
    return set(connection.scalars(query))


def add(connection: Connection, row: ComponentRow, urgency: int) -> bool:
    """Add a component that awaits its first forecast; False if its id has just been taken."""
    insert_if_absent(connection, components, row._asdict())
    if find(connection, row.id) != row:
        return False
    await_forecasts(connection, [row.log], urgency)
    return True


def await_forecasts(connection: Connection, logs: Sequence[int], urgency: int) -> None:
    """Give components that have none their places in the fleet list."""
    waiting = {"build": "", "edition": 0, "action": "unknown", "due": 0.0, "leased_until": 0.0}
    if rows := [{"log": log, "urgency": urgency, **waiting} for log in logs]:
        connection.execute(insert(forecasts), rows)


def replace(connection: Connection, row: ComponentRow) -> None:
    """Register a locked component anew."""
    connection.execute(_UPDATE, {"key": row.log, **row._asdict()})
    connection.execute(delete(summaries).where(summaries.c.log == row.log))


def follow_revision(connection: Connection, model: str, revision: int, now: float) -> int:
    """Move a model's components to a revision, which locks them, and count them."""
    moved = update(components).where(components.c.model == model)
    return connection.execute(moved.values(model_revision=revision, **_rewritten(now))).rowcount


def rewrite_after(
    connection: Connection, chosen: ColumnElement[bool], since: float, now: float
) -> None:
    """Record that the ages of the chosen components changed after a stamp. No row is fetched."""
    in_order = select(components.c.log).where(chosen).order_by(components.c.log)
    locked = in_order.with_for_update(key_share=True).correlate(None)
    connection.execute(
        update(components).where(components.c.log.in_(locked)).values(_rewritten(now))
    )
    theirs = summaries.c.log.in_(select(components.c.log).where(chosen))
    connection.execute(delete(summaries).where(theirs & (summaries.c.time > since)))


def _rewritten(now: float) -> dict[str, object]:
    return {
        "edition": components.c.edition + 1,
        "rewrites": components.c.rewrites + 1,
        "stale_since": func.coalesce(components.c.stale_since, now),
    }


def record_changes(connection: Connection, changes: Sequence[HistoryChange], now: float) -> None:
    updates, late = [], []
    for component, events, earliest, latest, ended_at in changes:
        # A summary always ends before the latest event, so one at the high-water mark is safe.
        rewritten = earliest < component.high_water
        if rewritten:
            late.append({"key": component.log, "earliest": earliest})
        updates.append(
            {
                "key": component.log,
                "history_version": component.history_version + events,
                "edition": component.edition + 1,
                "rewrites": component.rewrites + rewritten,
                "high_water": max(component.high_water, latest),
                "stale_since": component.stale_since or now,
                "ended_at": ended_at,
            }
        )
    if updates:
        connection.execute(_UPDATE, updates)
    if late:
        connection.execute(_DROP_SUMMARY, late)


def tags_of(connection: Connection, logs: Iterable[int]) -> dict[int, list[str]]:
    found: dict[int, list[str]] = {log: [] for log in logs}
    for log, tag in sorted(connection.execute(select(tags).where(tags.c.log.in_(found))).all()):
        found[log].append(tag)
    return found


def set_tags(connection: Connection, log: int, names: Sequence[str]) -> None:
    connection.execute(delete(tags).where(tags.c.log == log))
    if names:
        connection.execute(insert(tags), [{"log": log, "tag": name} for name in names])


def matching(*, model: str | None = None, log: int | None = None) -> ColumnElement[bool]:
    """A condition that picks a model's components, or one component."""
    return components.c.log == log if model is None else components.c.model == model
