"""An asset's view: what is on board, what is due by its checks, and the risk until then."""

import time
from collections import defaultdict
from collections.abc import Sequence
from math import floor, inf
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from app.core.advice.demand import any_failure
from app.core.support.words import listed
from app.families.shared.document import FamilyDocument
from app.schemas.assets import Asset, AssetPage, AssetSettings, AssetView, OnBoard, RiskBounds
from app.schemas.clock import (
    DAY,
    MICROSECONDS_IN,
    calendar_time,
    date_or_none,
    stamp_of_answer,
)
from app.schemas.fleet import FleetItem, FleetQuestion
from app.services.ageing.meter import Meter, settings_of
from app.services.events.history import find_asset
from app.services.fleet.listing import fleet_filter, fleet_item
from app.services.fleet.status import make_forecast, read_curve
from app.services.forecasts.replay import BUILD
from app.services.lookup import Cursors, Text, documents_of
from app.store import assets, forecasts, meters
from app.store.database import Database
from app.store.forecasts import Forecast
from app.store.meters import MeteredAsset

_CURSORS: Cursors[str] = Cursors(TypeAdapter(Text))
_DEFAULT_REACH = 30 * DAY
_REFRESH_SECONDS = 5.0
"""How long a request may spend on stale forecasts. Those that are left are marked."""
_MOST_ON_BOARD = 100_000
_CURVE_ERROR = 0.002
"""Of reading a stored CDF between its points. A judgement: they lie about 0.02 apart."""
_SURE = 0.999
_NO_CHECK = "No check is planned, so this looks 30 days ahead. PUT the asset's `checks`."


def list_assets(database: Database, *, cursor: str | None, limit: int) -> AssetPage:
    with database.read() as connection:
        ids = assets.ids_after(connection, _CURSORS.read(cursor) if cursor else "", limit + 1)
        found = meters.of_assets(connection, ids[:limit])
    following = _CURSORS.write(ids[limit - 1]) if len(ids) > limit else None
    return AssetPage(items=[_asset(found[name]) for name in ids[:limit]], next=following)


def get_asset(database: Database, asset: str) -> Asset:
    with database.read() as connection:
        find_asset(connection, asset)
        return _asset(meters.of_assets(connection, [asset])[asset])


def asset_view(database: Database, asset: str, until: float | str | None) -> AssetView:
    """A date for `until` serves the components that have dates, and a number the others."""
    metered, parts = _on_board(database, asset)
    brief, today, warnings = _asset(metered), _today(metered), []
    if until is None:
        until = brief.next_check or calendar_time(today + _DEFAULT_REACH)
        warnings += [_NO_CHECK] * (brief.next_check is None)
    following = None
    if isinstance(until, str):
        following = _check_after(brief.settings, stamp_of_answer(until), today)
    lists: dict[str, list[str]] = defaultdict(list)
    unplaced = [part.item.id for part in parts if part.curve and not _limits_placed(part, brief)]
    on_board = []
    for part in parts:
        item, ahead = part.item, _duration(part, brief, until)
        risk = _risk(part.curve, ahead)
        otherwise = "unknown" if risk is None or item.id in unplaced else "can_wait"
        lists[_when_due(item, ahead, until, following) or otherwise].append(item.id)
        on_board.append(OnBoard(**dict(item), risk=risk))
    warnings += _warnings(on_board, unplaced) + _clock_warnings(parts, metered, until)
    return AssetView(
        **dict(brief),
        until=until,
        following_check=following,
        components=on_board,
        due=lists["due"],
        due_by_following=lists["due_by_following"],
        can_wait=lists["can_wait"],
        unknown=lists["unknown"],
        risk=_bounds(on_board),
        warnings=warnings,
    )


class _Part(NamedTuple):
    item: FleetItem
    curve: bytes | None
    document: FamilyDocument
    moved: bool


def _on_board(database: Database, asset: str) -> tuple[MeteredAsset, list[_Part]]:
    wanted = fleet_filter(FleetQuestion(asset=asset))
    with database.read() as connection:
        find_asset(connection, asset)
        stale = [row.id for row in forecasts.curves(connection, wanted) if row.stale]
    refreshed, parts = _refresh(database, stale), []
    with database.read() as connection:
        rows = forecasts.fleet_page(connection, wanted, None, _MOST_ON_BOARD)
        curves = {row.id: row.curve for row in forecasts.curves(connection, wanted)}
        documents = documents_of(connection, (row.component for row in rows))
        for row in rows:
            component, curve, current = row.component, curves[row.component.id], row
            # A forecast that was just made may still be waiting to be written.
            if fresh := refreshed.get((component.id, component.edition)):
                current = row._replace(
                    component=component._replace(stale_since=None), status=fresh.status
                )
                curve = fresh.curve
            document = documents[component.model, component.model_revision]
            parts.append(_Part(fleet_item(connection, current), curve, document, component.moved))
        return meters.of_assets(connection, [asset])[asset], parts


def _refresh(database: Database, ids: Sequence[str]) -> dict[tuple[str, int], Forecast]:
    """By the component's id and edition."""
    made, end = [], time.monotonic() + _REFRESH_SECONDS
    for component in ids:
        made.append(make_forecast(database, component))
        if time.monotonic() > end:
            break
    if made:
        database.write_cache(lambda writing: forecasts.save(writing, made, BUILD, time.time()))
    return {(row.id, row.edition): forecast for row, forecast in made}


def _asset(asset: MeteredAsset) -> Asset:
    settings, today = settings_of(asset.row), _today(asset)
    read = {name: row.outline for name, row in sorted(asset.meters.items()) if row.outline}
    rates = {name: Meter.of(asset, name).utilisation for name in (*read, *settings.utilisation)}
    return Asset(
        id=asset.row.id,
        meters={name: outline.last_value for name, outline in read.items()},
        meters_read_at={name: calendar_time(outline.last_time) for name, outline in read.items()},
        utilisation={name: rate for name, rate in rates.items() if rate is not None},
        settings=settings,
        next_check=_check_after(settings, today, today),
    )


def _today(asset: MeteredAsset) -> float:
    """The start of the day, or the latest meter reading if that is later."""
    midnight = floor(time.time() * MICROSECONDS_IN["seconds"] / DAY) * DAY
    return max([midnight, *(row.outline.last_time for row in asset.meters.values() if row.outline)])


def _check_after(settings: AssetSettings, stamp: float, today: float) -> str | None:
    checks = sorted(map(stamp_of_answer, settings.checks))
    if later := [check for check in checks if check > stamp]:
        return calendar_time(later[0])
    if settings.check_interval_days is None:
        return None
    last, interval = checks[-1] if checks else today, settings.check_interval_days * DAY
    return date_or_none(last + interval * (floor((stamp - last + 1) / interval) + 1))


def _duration(part: _Part, asset: Asset, until: float | str) -> float | None:
    """By how much a component will have aged at `until`, if that is on its clock."""
    at, clock = part.item.at, part.document.clock
    if isinstance(at, str) and isinstance(until, str):
        span = stamp_of_answer(until) - stamp_of_answer(at)
        if clock.kind == "calendar":
            return span / clock.stamps_in_unit
        pace = asset.utilisation.get(clock.unit)
        return None if pace is None else pace * span / DAY
    # Numeric times stay on the clock of a component's first asset.
    return None if isinstance(at, str) or isinstance(until, str) or part.moved else until - at


def _risk(curve: bytes | None, duration: float | None) -> float | None:
    if curve is None or duration is None:
        return None
    _, times, probabilities = read_curve(curve)
    if duration > times[-1] and probabilities[-1] < _SURE:  # the forecast ends at its horizon
        return None
    return float(np.interp(duration, times, probabilities))


def _limits_placed(part: _Part, asset: Asset) -> bool:
    """Whether each hard limit is known to come at some time, or not at all."""
    placed = {
        each.name
        for each in part.item.limits
        if each.date or each.time is not None or asset.utilisation.get(each.name) == 0
    }
    return placed.issuperset(part.document.limits or ())


def _when_due(
    part: FleetItem, ahead: float | None, until: float | str, following: str | None
) -> str | None:
    """The list of a component that is known to be due by one of the two checks.

    `ahead` is its duration to `until`.
    """
    if part.action == "replace_now" or part.overdue_by is not None:
        return "due"
    if isinstance(until, str):
        due = stamp_of_answer(part.due_date) if part.due_date else inf
        if due <= stamp_of_answer(until):
            return "due"
        return "due_by_following" if following and due <= stamp_of_answer(following) else None
    return "due" if part.due is not None and ahead is not None and part.due <= ahead else None


def _bounds(parts: Sequence[OnBoard]) -> RiskBounds:
    """Widened by the forecasts' own error. A component of unknown risk may be sure to fail."""
    known = [part for part in parts if part.risk is not None]
    low, high = any_failure(np.array([part.risk for part in known]))
    error = max((part.residual_life.error for part in known if part.residual_life), default=0.0)
    slack = min(error + _CURVE_ERROR, high)
    return RiskBounds(
        low=max(low - slack, 0.0), high=min(high + slack, 1.0) if len(known) == len(parts) else 1.0
    )


def _warnings(parts: Sequence[OnBoard], unplaced: Sequence[str]) -> list[str]:
    warnings = []
    if stale := [part.id for part in parts if part.stale]:
        warnings.append(f"The forecasts of {listed(stale, 3)} are out of date. Ask again shortly.")
    if unknown := [part.id for part in parts if part.risk is None]:
        warnings.append(
            f"The risk of {listed(unknown, 3)} is not known, so the upper bound is 1. Each needs a "
            "forecast whose horizon reaches `until`, and either dates and a utilisation, or a "
            "number for `until` on its own clock."
        )
    if unplaced:
        warnings.append(
            f"A hard limit of {listed(unplaced, 3)} cannot be counted, and may come sooner. Each "
            "one's own warnings say why."
        )
    return warnings


def _clock_warnings(parts: Sequence[_Part], asset: MeteredAsset, until: float | str) -> list[str]:
    """Of how `until` was turned into the usage of the components that have its kind of times."""
    served = [part for part in parts if isinstance(part.item.at, str) == isinstance(until, str)]
    units = {part.item.unit for part in served if part.document.clock.kind == "usage"}
    if isinstance(until, str):
        limited = {name for part in served for name in part.document.limits or ()}
        return [text for name in sorted(units | limited) for text in Meter.of(asset, name).doubts()]
    mixed = (
        f"`until` was taken as {until:g} in each of {listed(sorted(units))}. Ask once for each "
        "unit, and heed only the components that count in it."
    )
    return [mixed] * (len(units) > 1)
