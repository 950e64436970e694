"""Filtering and ordering the fleet, at a cost that does not grow with it.

A page walks the index of its order until it is full. That is quick unless a filter keeps few
components, and then that filter's own index names them first. SQLite keeps no statistics to tell
the two cases apart, so each filter is probed.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Column, ColumnElement, Connection, Select, exists, select, true, tuple_

from app.store import any_case
from app.store.tables import assets, components, forecasts, models, tags

_Query = Select[*tuple[Any, ...]]
_FEW = 250
"""A judgement: sorting this many rows costs less than reading one page's statuses."""


@dataclass(frozen=True)
class FleetFilter:
    actions: Collection[str]
    urgencies: tuple[int, int]
    """The range in which those actions lie, which lets the index give the order."""
    model: str | None = None
    asset: str | None = None
    tags: Sequence[str] = ()
    search: str | None = None
    due_before: float | None = None


class Order(NamedTuple):
    columns: tuple[str, ...]
    """Of `forecasts`. With `log` after them, they have an index."""
    descending: bool = False


class Place(NamedTuple):
    """Where a row stands in an order."""

    values: tuple[float | bytes | None, ...]
    log: int


BY_URGENCY = Order(("urgency", "due"))


def filtered(
    connection: Connection, query: _Query, wanted: FleetFilter, order: Order = BY_URGENCY
) -> _Query:
    query = query.join_from(forecasts, components).where(forecasts.c.action.in_(wanted.actions))
    if "ended" not in wanted.actions:  # whatever a stale forecast says
        query = query.where(components.c.ended_at.is_(None))
    if wanted.search:
        pattern = any_case.pattern(wanted.search)
        named = components.c.id.regexp_match(pattern)
        query = query.where(named | components.c.asset.regexp_match(pattern))
    few = None
    for log, condition in _indexed_conditions(connection, wanted):
        if few is None:
            found = connection.scalars(select(log).where(condition).limit(_FEW + 1)).all()
            few = found if len(found) <= _FEW else None
        if log.table is tags:
            query = query.where(exists().where(condition, log == forecasts.c.log))
        else:
            query = query.where(condition.is_(true()))  # which no index serves
    if few is not None:
        return query.where(forecasts.c.log.in_(few))
    if order.columns == BY_URGENCY.columns:
        return query.where(forecasts.c.urgency.between(*wanted.urgencies))
    return query


def _indexed_conditions(
    connection: Connection, wanted: FleetFilter
) -> Iterator[tuple[Column[int], ColumnElement[bool]]]:
    """Each with the column that names the component, in the table that it is about."""
    if wanted.asset is not None:
        names = _meant(connection, assets.c.id, wanted.asset)
        yield components.c.log, components.c.asset.in_(names)
    for tag in wanted.tags:
        yield tags.c.log, tags.c.tag.in_(_meant(connection, tags.c.tag, tag))
    if wanted.model is not None:
        names = _meant(connection, models.c.id, wanted.model)
        yield components.c.log, components.c.model.in_(names)
    if wanted.due_before is not None:
        yield forecasts.c.log, forecasts.c.due_at < wanted.due_before
    yield forecasts.c.log, forecasts.c.urgency.between(*wanted.urgencies)


def _meant(connection: Connection, column: Column[str], name: str) -> Sequence[str]:
    """The name itself if it is stored, or else those that differ from it in case alone."""
    if connection.scalar(select(column).where(column == name).limit(1)):
        return [name]
    known = select(column.label("name")).distinct().subquery().c.name
    alike = known.regexp_match(f"^{any_case.pattern(name)}$")
    return connection.scalars(select(known).where(alike)).all()


def in_order(
    connection: Connection, query: _Query, order: Order, after: Place | None, limit: int
) -> list[tuple[Sequence[Any], Place]]:
    """The rows that follow `after`. Those with no value come last in either direction."""
    columns, log = [forecasts.c[name] for name in order.columns], forecasts.c.log
    width, query = len(query.selected_columns), query.add_columns(*columns, log)

    def fetch(
        chosen: ColumnElement[bool], key: list[Column[Any]], last: Sequence[Any] | None, most: int
    ) -> Sequence[Sequence[Any]]:
        if last is not None:
            keys, last = tuple_(*key), tuple(last)
            chosen &= keys < last if order.descending else keys > last
        ranks = [each.desc() if order.descending else each for each in (*columns, log)]
        return connection.execute(query.where(chosen).order_by(*ranks).limit(most)).all()

    rows: list[Sequence[Any]] = []
    past_the_values = after if after and after.values[0] is None else None
    if not past_the_values:
        last = after and (*after.values, after.log)
        rows += fetch(columns[0].is_not(None), [*columns, log], last, limit)
    if len(rows) < limit and columns[0].nullable:
        last = past_the_values and (past_the_values.log,)
        rows += fetch(columns[0].is_(None), [log], last, limit - len(rows))
    return [(row[:width], Place(tuple(row[width:-1]), row[-1])) for row in rows]
