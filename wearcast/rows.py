"""Lists of flat rows, which `pandas.DataFrame` takes."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict, TypeVar, cast

from wearcast.errors import needing_extra

_R = TypeVar("_R", bound=Mapping[str, Any])
_DATES = ("at", "time", "due_date", "received_at", "voided_at", "changed_at")


class Rows(list[_R]):
    def __init__(self, rows: Iterable[_R] = (), columns: Iterable[str] = ()) -> None:
        super().__init__(rows)
        self._columns = list(columns)

    def to_frame(self) -> Any:
        """A pandas DataFrame. Dates become datetimes, and an empty list keeps its columns."""
        with needing_extra("pandas"):
            import pandas as pd

        columns = list(dict.fromkeys([*self._columns, *(name for row in self for name in row)]))
        frame = pd.DataFrame(self, columns=columns)
        for name in frame.columns.intersection(_DATES):
            if all(isinstance(time, str) for time in frame[name].dropna()):
                frame[name] = pd.to_datetime(frame[name], utc=True, format="ISO8601")
        return frame


class Changes(Rows[dict[str, Any]]):
    """Changes in advice, oldest first. Pass `next` as `after` for those that follow."""

    def __init__(self, rows: Iterable[dict[str, Any]], following: str) -> None:
        super().__init__(rows, ("id", "changed_at", "component", "action", "previous_action"))
        self.next = following


class FleetRow(TypedDict):
    """A component's status. Durations count from `at`, and are None where there is no forecast,
    or past the horizon."""

    id: str
    model: str
    asset: str | None
    position: str | None
    action: str
    due: float | None
    due_date: str | None
    p05: float | None
    p50: float | None
    p95: float | None
    mean: float | None
    unit: str
    at: float | str
    age: float
    reason: str
    stale: bool
    overdue: bool
    tags: list[str]
    warnings: list[str]


def fleet_rows(items: Iterable[Mapping[str, Any]]) -> Rows[FleetRow]:
    return Rows(map(_fleet_row, items), FleetRow.__annotations__)


def _fleet_row(item: Mapping[str, Any]) -> FleetRow:
    life = item["residual_life"] or {"mean": None, "quantiles": []}
    times = {f"p{100 * each['p']:02.0f}": each["time"] for each in life["quantiles"]}
    flat = {**item, **times, "mean": life["mean"]}
    return cast(FleetRow, {name: flat.get(name) for name in FleetRow.__annotations__})


def event_rows(events: Iterable[Mapping[str, Any]]) -> Rows[dict[str, Any]]:
    return Rows(map(_event_row, events), ("type", "time"))


def _event_row(event: Mapping[str, Any]) -> dict[str, Any]:
    """A channel gets a column `values.NAME`, since its bare name could be that of a field."""
    row = {name: value for name, value in event.items() if name != "values"}
    return row | {f"values.{name}": value for name, value in event.get("values", {}).items()}
