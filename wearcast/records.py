"""The part of a `Service` that keeps the fleet's records."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

from wearcast.answers import ImportResult, Receipt, read_answer
from wearcast.connection import Connection
from wearcast.errors import pass_on
from wearcast.jobs import result_of
from wearcast.rows import Rows, event_rows
from wearcast.tables import Table, upload_of
from wearcast.values import Id, Time, given, name_of, plain, route, segment

_BACKGROUND_BYTES = 16 * 2**20
"""A larger table is imported by a job, since a request for it might time out."""
_UNCOUNTED = ("maintenance", "outcome")
"""The types of event whose route is not a plural."""


class Records(Connection):
    def import_table(self, table: Table, *, model: str, **options: Any) -> ImportResult:
        """Store a data frame or a file, whole or not at all, and register its components.

        `options` are those of `POST /v1/imports`, such as `threshold`, `value_column` or `dry_run`.
        """
        content, known = upload_of(table)
        query = {**known, "model": model, "background": len(content) > _BACKGROUND_BYTES}
        query["idempotency_key"] = uuid4().hex
        if isinstance(table, str | PathLike):
            query["file_name"] = Path(table).name.encode(errors="replace").decode()
        for name, value in given(**options).items():
            listed = isinstance(value, Iterable) and not isinstance(value, str)
            query[name] = ",".join(map(name_of, value)) if listed else value
        as_job = query["background"]
        answer = self.request(
            "POST", route("imports"), params=query, content=content, idempotent=not as_job
        )
        result = result_of(self._transport, answer, None) if as_job else answer
        return read_answer(ImportResult, result)

    def register(self, component: Id, *, model: str, **fields: Any) -> dict[str, Any]:
        """Register a component, or replace its registration. `fields` are such as `asset`."""
        return self._set("PUT", route("components", component), given(model=model, **fields))

    def update(self, component: Id, **fields: Any) -> dict[str, Any]:
        """Change only these fields of its registration."""
        return self._set("PATCH", route("components", component), fields)

    def update_asset(self, asset: Id, **settings: Any) -> dict[str, Any]:
        """Change only these settings, such as `utilisation`, of an asset that has meters."""
        return self._set("PATCH", route("assets", asset), settings)

    def observe(
        self,
        component: Id,
        time: Time,
        value: float | None = None,
        *,
        values: Mapping[str, float | None] | None = None,
    ) -> Receipt:
        """Store a reading: `value` of the signal, and `values` of channels or conditions."""
        return self._record(component, "observation", given(time=time, value=value, values=values))

    def record_outcome(
        self, component: Id, time: Time, kind: str, *, mode: str | None = None
    ) -> Receipt:
        """End a component's service, as `failed` or `removed`."""
        return self._record(component, "outcome", given(time=time, kind=kind, mode=mode))

    def record_maintenance(
        self, component: Id, time: Time, kind: str, *, note: str | None = None
    ) -> Receipt:
        """Declare a `restoration`, a `sensor_change` or an `overhaul`."""
        return self._record(component, "maintenance", given(time=time, kind=kind, note=note))

    def record_ruling(
        self, component: Id, time: Time, kind: str, *, note: str | None = None
    ) -> Receipt:
        """`keep` the reading at `time`, or `set_aside`, whatever the screening said."""
        return self._record(component, "ruling", given(time=time, kind=kind, note=note))

    def record_installation(
        self, component: Id, time: Time, asset: Id | None, *, position: Id | None = None
    ) -> Receipt:
        """Move a component to an asset, or with None to the shelf."""
        move = {"time": time, "asset": asset, "position": position}
        return self._record(component, "installation", move)

    def record_meters(
        self,
        asset: Id,
        time: Time,
        values: Mapping[str, float],
        *,
        replaced: Mapping[str, float] | None = None,
    ) -> Receipt:
        """Store what an asset's meters showed at a date."""
        reading = given(time=time, values=values, replaced=replaced)
        return self._post(route("assets", asset, "meters"), reading)

    def post_events(self, events: Iterable[Mapping[str, Any]], *, partial: bool = False) -> Receipt:
        """Store events of any type, each with its `component`, `type` and `time`.

        One bad row refuses them all, unless `partial` is set.
        """
        rows = list(map(_with_names, events))
        receipt = self._post(route("events"), rows, partial=partial or None)
        pass_on(
            f"{len(receipt.rejected)} of {len(rows)} events were not stored. The first is row "
            f"{first['row']}: {first['detail']}"
            for first in receipt.rejected[:1]
        )
        return receipt

    def void(
        self,
        component: Id,
        type: str,
        time: Time | None = None,
        *,
        member: str | None = None,
        reason: str | None = None,
    ) -> None:
        """Move a wrong event, such as an `observation`, to the audit trail."""
        if time is None and type != "outcome":
            raise ValueError(f"Give the time of the {type} to void.")
        path = _events_route(component, type)
        if time is not None and type != "outcome":
            path += "/" + segment(time)
        self.request("DELETE", path, params={"member": member, "reason": reason})

    def history(self, component: Id, *, voided: bool = False) -> Rows[dict[str, Any]]:
        """A row for each event, or with `voided` for each in the audit trail."""
        return event_rows(self.items(route("components", component, "history"), voided=voided))

    def _set(self, method: str, path: str, fields: Mapping[str, Any]) -> dict[str, Any]:
        answer = dict(self.request(method, path, json=_with_names(fields), idempotent=True))
        pass_on(answer.get("warnings", ()))
        return answer

    def _record(self, component: Id, type: str, event: Mapping[str, Any]) -> Receipt:
        return self._post(_events_route(component, type), _with_names(event))

    def _post(self, path: str, body: Any, **params: Any) -> Receipt:
        answer = self.request("POST", path, params=params, json=body, idempotent=True)
        return read_answer(Receipt, answer)


def _events_route(component: Id, type: str) -> str:
    return route("components", component, type if type in _UNCOUNTED else f"{type}s")


def _with_names(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Ids are text to the service, and often numbers in a data frame."""
    ids = {name: plain(fields.get(name)) for name in ("component", "asset", "position")}
    return {**fields, **{name: name_of(value) for name, value in given(**ids).items()}}
