"""A connection to a service, and what can be asked of it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from wearcast import fleet
from wearcast.answers import Advice, Fit, ImportResult, Receipt, read_answer
from wearcast.errors import pass_on
from wearcast.jobs import result_of
from wearcast.life import FETCHED_PROBABILITIES, ResidualLife
from wearcast.plots import plot_chart
from wearcast.private import PrivateService
from wearcast.rows import FleetRow, Rows, event_rows, fleet_rows
from wearcast.tables import Table, upload_of
from wearcast.transport import Transport
from wearcast.values import Id, Time, given, name_of, route

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BACKGROUND_BYTES = 16 * 2**20
"""A larger table is imported by a job, since a request for it might time out."""


def connect(
    url: str | None = None,
    *,
    key: str | None = None,
    database: str | os.PathLike[str] | None = None,
    timeout: float = 300.0,
    retries: int = 4,
) -> "Service":
    """Connect to the service at `url`, with `key` or else WEARCAST_API_KEY.

    With no `url`, start a private service, which stops when it is closed or this process ends. Its
    data is kept only if `database` names a SQLite file. `timeout` is for each request, in seconds.
    """
    if url is None:
        if key is not None:
            raise ValueError("A key is for a running service. Give its `url` too.")
        private = PrivateService(database)
        return Service(Transport(private.url, private.key, timeout, retries), private.key, private)
    if database is not None:
        raise ValueError("A running service has its own database. Give `url` or `database`.")
    key = key or os.environ.get("WEARCAST_API_KEY")
    return Service(Transport(str(url), key, timeout, retries), key, None)


class Service:
    """Made by `connect`. Use it in a `with` block, or call `close`."""

    def __init__(self, transport: Transport, key: str | None, private: PrivateService | None):
        self.url, self.key = transport.url, key
        self._transport, self._private = transport, private

    def __repr__(self) -> str:
        return f"<{'Private ' if self._private else ''}Wearcast service at {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()
        if self._private:
            self._private.stop()

    # Histories

    def import_table(self, table: Table, *, model: str, **options: Any) -> ImportResult:
        """Store a data frame or a file, whole or not at all, and register its components.

        `options` are those of `POST /v1/imports`, such as `threshold`, `value_column` or `dry_run`.
        """
        content, known = upload_of(table)
        query = {**known, "model": model, "background": len(content) > _BACKGROUND_BYTES}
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
        body = given(model=model, **fields)
        return dict(self.request("PUT", route("components", component), json=body))

    def observe(
        self,
        component: Id,
        time: Time,
        value: float | None = None,
        *,
        values: Mapping[str, float | None] | None = None,
    ) -> Receipt:
        """Store a reading: `value` of the signal, and `values` of channels or conditions."""
        body = given(time=time, value=value, values=values)
        return self._store(route("components", component, "observations"), body)

    def record_outcome(
        self, component: Id, time: Time, kind: str, *, mode: str | None = None
    ) -> Receipt:
        """End a component's service, as `failed` or `removed`."""
        body = given(time=time, kind=kind, mode=mode)
        return self._store(route("components", component, "outcome"), body)

    def post_events(self, events: Iterable[Mapping[str, Any]]) -> Receipt:
        """Store events of any type, each with its `component`, `type` and `time`."""
        rows = [
            {name: name_of(part) if name == "component" else part for name, part in event.items()}
            for event in events
        ]
        return self._store(route("events"), rows)

    def void_observation(self, component: Id, time: Time, *, reason: str | None = None) -> None:
        """Move a wrong reading to the audit trail. Another may then take its time."""
        path = route("components", component, "observations", time)
        self.request("DELETE", path, params={"reason": reason})

    def history(self, component: Id, *, voided: bool = False) -> Rows[dict[str, Any]]:
        """A row for each event, or with `voided` for each in the audit trail."""
        return event_rows(self.items(route("components", component, "history"), voided=voided))

    def _store(self, path: str, body: Any, **params: Any) -> Receipt:
        answer = self.request("POST", path, params=params, json=body, idempotent=True)
        return read_answer(Receipt, answer)

    # Models

    def model(self, model: str, *, revision: int | None = None) -> dict[str, Any]:
        """The model's document, which `put_model` takes back."""
        stored = self.request("GET", route("models", model), params={"revision": revision})
        return dict(stored["document"])

    def put_model(self, model: str, document: Mapping[str, Any]) -> int:
        """Store a model document, and give its revision."""
        return int(self.request("PUT", route("models", model), json=document)["revision"])

    def fit(
        self,
        model: str,
        *,
        family: str | None = "auto",
        adopt: bool = False,
        timeout: float | None = None,
    ) -> Fit:
        """Learn from the model's stored histories. With `family=None`, keep the model's own."""
        job = self.request("POST", route("models", model, "fit"), json=given(family=family))
        result = result_of(self._transport, job, timeout)
        fit = read_answer(Fit, result, job=job["id"], family=result["document"]["family"])
        if adopt:
            self.adopt(fit)
        return fit

    def adopt(self, fit: Fit) -> int:
        """Make a fit the model's latest revision, and give that."""
        stored = self.request("POST", route("jobs", fit.job, "adopt"), idempotent=True)
        return int(stored["revision"])

    def backtest(
        self,
        model: str,
        *,
        family: str | None = "auto",
        timeout: float | None = None,
        **options: Any,
    ) -> dict[str, Any]:
        """Score forecasts of the units that failed, each by a fit that left it out."""
        body = given(family=family, **options)
        job = self.request("POST", route("models", model, "backtest"), json=body)
        report = result_of(self._transport, job, timeout)
        pass_on(report["warnings"])
        return report

    # Forecasts

    def residual_life(
        self, component: Id, *, at: Time | None = None, member: str | None = None
    ) -> ResidualLife:
        """The distribution of the time left after `at`, which is by default the latest event."""

        def ask(question: dict[str, Any]) -> Any:
            path = route("components", component, "residual-life")
            return self.request("GET", path, params={**question, "member": member})

        answer = ask({"at": at, "p": FETCHED_PROBABILITIES})
        return read_answer(ResidualLife, answer, component=name_of(component), _ask=ask)

    def replacement(
        self, component: Id, *, risk: float | None = None, at: Time | None = None
    ) -> Advice:
        """What to do, where `risk` is the accepted probability of a failure before replacement."""
        path = route("components", component, "replacement")
        return read_answer(Advice, self.request("GET", path, params={"risk": risk, "at": at}))

    def fleet(
        self,
        *,
        model: str | None = None,
        asset: str | None = None,
        tag: str | Sequence[str] | None = None,
        action: str | Sequence[str] | None = None,
        fresh: bool = True,
        **filters: Any,
    ) -> Rows[FleetRow]:
        """The components, most urgent first. With `fresh`, stale forecasts are made again first."""
        filters = given(model=model, asset=asset, tag=tag, action=action, **filters)
        if fresh:
            fleet.refresh(self._transport, filters)
        return fleet_rows(fleet.every_item(self._transport, filters))

    def plot(
        self,
        component: Id,
        *,
        channel: str | None = None,
        at: Time | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the readings, the threshold and the forecast."""
        chart = self.request("GET", route("components", component, "chart"), params={"at": at})
        return plot_chart(name_of(component), chart, channel, ax)

    # Any route

    def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, Any] | None = None,
        json: Any = None,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        idempotent: bool | None = None,
    ) -> Any:
        """Call any route, such as `/v1/fleet/demand`, and give its JSON, or else its text.

        `idempotent` says whether a request that may have been carried out can be sent again. By
        default a GET or a PUT can.
        """
        return self._transport.send(
            method,
            path,
            params=params,
            json=json,
            content=content,
            headers=headers,
            idempotent=idempotent,
        )

    def items(self, path: str, **params: Any) -> Rows[dict[str, Any]]:
        """The items of all the pages of a list, such as `/v1/models`."""
        return Rows(self._transport.pages(path, params))
