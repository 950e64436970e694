"""A connection to a service, and what can be asked of it."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

from wearcast import fleet
from wearcast.answers import Advice, Fit, read_answer
from wearcast.corrections import Corrections
from wearcast.errors import pass_on
from wearcast.jobs import result_of
from wearcast.life import FETCHED_PROBABILITIES, ResidualLife
from wearcast.plots import plot_chart
from wearcast.private import PrivateService
from wearcast.rows import Changes, FleetRow, Rows, fleet_rows
from wearcast.transport import PAGE_SIZE, Transport
from wearcast.values import Id, Time, given, name_of, route

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


class Service(Corrections):
    """Made by `connect`. Use it in a `with` block, or call `close`."""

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

    def changes(self, *, after: str | None = None, fresh: bool = True) -> Changes:
        """The changes in advice since an earlier answer's `next`, or else all of them.

        With `fresh`, stale forecasts are made again first.
        """
        if fresh:
            fleet.refresh(self._transport, {})
        rows: list[dict[str, Any]] = []
        while True:
            page = self.request(
                "GET", route("changes"), params={"after": after, "limit": PAGE_SIZE}
            )
            rows, after = rows + page["items"], page["next"]
            if len(page["items"]) < PAGE_SIZE:
                return Changes(rows, page["next"])

    def acknowledge(self, change: int, note: str | None = None) -> dict[str, Any]:
        """Record that the change with this `id` was seen, and give it."""
        path = route("changes", change, "acknowledgement")
        return dict(self.request("POST", path, json={"note": note}, idempotent=True))

    def asset(self, asset: Id, *, until: Time | date | None = None) -> dict[str, Any]:
        """What is on board, what is due by `until`, and the risk that anything fails by then."""
        view = dict(self.request("GET", route("assets", asset), params={"until": until}))
        pass_on(view["warnings"])
        return view

    def plot(
        self,
        component: Id,
        *,
        channel: str | None = None,
        at: Time | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the readings, the threshold and the forecast."""
        path, query = route("components", component), {"at": at}
        return plot_chart(
            name_of(component),
            self.request("GET", f"{path}/chart", params=query),
            channel,
            ax,
            signal=lambda: self.model(self.request("GET", path)["model"]).get("label", {}),
            posterior=lambda: self.request("GET", f"{path}/posterior", params=query),
        )
