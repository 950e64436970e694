"""The fleet's views as tables."""

from collections.abc import Iterable, Iterator, Sequence

from app.files.export import csv_lines
from app.schemas.fleet import FleetDemand, FleetItem, PeriodDemand

_HEADER = (
    "component,model,asset,tags,action,reason,at,unit,due,due_date,mean,p05,p50,p95,"
    "risk_limit,stale,overdue,warnings,position,age,cause,since_reading,crossed_unseen,has_prior,"
    "reading,reading_unit,read_at,channels,silent"
)
_OF_MODEL = ("model", "unit", "components", "without_forecast", "stale")


def fleet_lines(items: Iterable[FleetItem]) -> Iterator[str]:
    return csv_lines(_HEADER.split(","), map(_cells, items))


def _cells(item: FleetItem) -> Sequence[str | float | None]:
    life, read = item.residual_life, item.last_observation
    times = [life.mean, *(each.time for each in life.quantiles)] if life else [None] * 4
    channels = read.values if read and read.values else {}
    return [
        *(item.id, item.model, item.asset, "|".join(item.tags), item.action, item.reason),
        *(item.at, item.unit, item.due, item.due_date, *times),
        item.risk_limit.time if item.risk_limit else None,
        *(item.stale, item.overdue, "|".join(item.warnings), item.position, item.age, item.cause),
        *(item.since_reading, item.crossed_unseen, item.has_prior),
        read.value if read else None,
        item.label.unit if item.label else None,
        read.time if read else None,
        "|".join(f"{name}={value}" for name, value in channels.items()),
        item.silent,
    ]


def demand_lines(demand: FleetDemand) -> Iterator[str]:
    rows = (
        [
            *(getattr(model, name) for name in _OF_MODEL),
            *dict(period).values(),
            "|".join(model.warnings),
        ]
        for model in demand.items
        for period in model.periods
    )
    return csv_lines([*_OF_MODEL, *PeriodDemand.model_fields, "warnings"], rows)
