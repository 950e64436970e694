"""A stored component's posterior at a time, with the forecast and policy that follow from it."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf

from cachetools import LRUCache
from sqlalchemy import Connection

from app.core.advice.costs import ThresholdPolicy
from app.core.errors import NotEnoughData
from app.core.life.residual_life import ResidualLife
from app.core.model import Posterior
from app.core.screening import describe
from app.core.support.caching import cached_property
from app.families.shared.document import FamilyDocument
from app.schemas.clock import rounded, stamp_of, time_of
from app.schemas.forecasts import DEFAULT_RISK, ComponentAnswer, HardLimit
from app.services import monitoring
from app.services.ageing.clock import ComponentClock
from app.services.errors import Invalid, blaming_field, refusing_what_cannot_be_computed
from app.services.forecasts.first_sight import worn_when_new
from app.services.forecasts.limits import hard_limits
from app.services.forecasts.replay import BUILD, Folded, replay
from app.services.forecasts.silence import LastSeen, crossed_unseen, left_out
from app.services.lookup import LoadedModel, documents_on_asset, find_component, model_of
from app.store import events, summaries
from app.store.components import ComponentRow
from app.store.database import Database
from app.store.events import EventRow

_FAILED = "The component has failed."
_NO_PRIOR = (
    "The model was never fitted and gives no prior, so this rests on the component's own readings "
    "alone, and may be far off. Fit the model to a fleet, or give its priors."
)


@dataclass(frozen=True)
class Assessment:
    clock: ComponentClock
    model: LoadedModel
    at: float
    """The time of the assessment, as a stamp."""
    age: float
    """Since new. It runs on through an overhaul."""
    posterior: Posterior
    folded: Folded
    outcome: EventRow | None
    limits: Sequence[HardLimit]
    guesses: Sequence[str]
    """Warnings of the usage that had to be estimated, or could not be counted."""
    asset_ahead: float
    """With numeric times: how far its asset's clock is known to have run past `at`."""
    survival_given: bool
    """True if the question takes it that the component has lasted until `at`."""

    @property
    def component(self) -> ComponentRow:
        return self.clock.component

    @property
    def document(self) -> FamilyDocument:
        return self.model.document

    @property
    def failed(self) -> bool:
        return self.outcome is not None and self.outcome.kind == "failed"

    @property
    def age_since_overhaul(self) -> float:
        return self.age - self.posterior.overhauled_at

    @cached_property
    def seen(self) -> LastSeen:
        return self.folded.last_seen(self.document, self.posterior.findings)

    @property
    def since_reading(self) -> float:
        return max(self.age + self.asset_ahead - self.seen.read_age, 0.0)

    def date_after(self, duration: float | None) -> str | None:
        return self.clock.date_after(self.at, duration)

    def life_within(self, horizon: float) -> ResidualLife:
        if self.failed:
            return ResidualLife.spent(horizon, _FAILED)
        with monitoring.FORECAST_SECONDS.labels(self.document.family).time():
            return self.posterior.residual_life(horizon)

    @cached_property
    def life(self) -> ResidualLife:
        return self.life_within(self.posterior.horizon)

    @cached_property
    def policy(self) -> ThresholdPolicy | None:
        costs = self.document.costs
        return self.posterior.threshold_policy(costs.build()) if costs else None

    @cached_property
    def crossed_unseen(self) -> float | None:
        """None where failure is not a crossing, and so would have been reported."""
        has_threshold = any(each is not None for each in self.document.thresholds)
        if not has_threshold or self.outcome or self.survival_given:
            return None
        # The forecast of a used part that was never read counts its survival from new.
        same_span = self.seen.read_age > self.component.initial_age and not self.asset_ahead
        with suppress(NotEnoughData):
            if same_span and (crossed := left_out(self.life, self.since_reading)) is not None:
                return crossed
            summary, age = self.folded.summary, self.age + self.asset_ahead
            return crossed_unseen(self.model.core, self.seen, summary, age, self.life)
        return None

    @property
    def counted_crossing(self) -> float:
        """What the advice counts of that chance: all of it, if the component ages by meters."""
        return (self.crossed_unseen or 0.0) if self.clock.metered else 0.0

    def silence_warnings(self, risk: float = DEFAULT_RISK) -> list[str]:
        crossed = self.crossed_unseen or 0.0
        if crossed < risk or self.life.mean == 0:
            return []
        return [
            f"It has not been read for {rounded(self.since_reading)} {self.document.clock.unit}, "
            f"and there is a {100 * crossed:.3g}% chance that it has crossed its threshold unseen. "
            "The residual life takes it that it had not by `at`. Post a reading."
        ]

    @cached_property
    def warnings(self) -> list[str]:
        """Those that hold whatever is asked."""
        first, document = self.folded.reading_when_new, self.document
        columns = (*["value"] * document.has_signal, *document.channel_names)
        return [
            *[_NO_PRIOR] * (not self.document.has_prior),
            *(() if first is None else worn_when_new(self.clock, first)),
            *describe(self.posterior.findings, self._when, columns),
            *self.posterior.warnings,
            *self.guesses,
        ]

    def _when(self, stamp: float) -> str:
        """A time as it can be posted, to rule on the reading there."""
        return str(self.clock.time(float(stamp))).removesuffix(".0")

    def heading(self, *warnings: str) -> ComponentAnswer:
        """The fields with which every answer about this assessment begins."""
        ended = []
        if self.outcome and not self.failed:
            removed_at = self.clock.time(self.outcome.time)
            ended.append(f"The component was removed at {removed_at}. This is as it stood then.")
        return ComponentAnswer(
            at=self.clock.time(self.at),
            unit=self.document.clock.unit,
            model_revision=self.component.model_revision,
            history_version=self.component.history_version,
            warnings=list(dict.fromkeys([*ended, *self.warnings, *warnings])),
        )


# A page asks several questions of one assessment. The key holds the component's edition, a counter
# that rises with every change to its history or model, so no entry goes stale.
_recent: LRUCache[tuple[Database, int, int, float], Assessment] = LRUCache(maxsize=32)
_recent_lock = threading.Lock()


def assess(database: Database, component: str, at: float | str | None = None) -> Assessment:
    """The assessment at `at` from the events up to then; by default, at the latest event or
    meter reading."""
    with database.read() as connection:
        row = find_component(connection, component)
        finish = begin_assessment(database, connection, row, model_of(connection, row), at)
    return finish()


def begin_assessment(
    database: Database,
    connection: Connection,
    row: ComponentRow,
    model: LoadedModel,
    at: float | str | None = None,
) -> Callable[[], Assessment]:
    """Read the history in the snapshot that gave `row`, and return the rest of `assess`.

    Call the result after the snapshot has ended: it computes the posterior and may store a
    checkpoint, and should hold no connection meanwhile.
    """
    until = inf if at is None else _stamp(at, row)
    key = (database, row.log, row.edition, until)
    with _recent_lock:
        known = _recent.get(key)
    if known:
        return lambda: known
    clock = ComponentClock.read(connection, row, model.document)
    with refusing_what_cannot_be_computed():
        folded, outcome, checkpoint = replay(connection, clock, model, until)
        latest = max(folded.time, clock.latest_known()) if at is None else until
        stamp = outcome.time if outcome else latest
        age = max(clock.age(connection, stamp), folded.logged_age)
        limits, uncounted = hard_limits(connection, clock, stamp, age)
    ahead = _asset_ahead(connection, clock, stamp) if at is None and not outcome else 0.0

    def finish() -> Assessment:
        if checkpoint:
            database.write_cache(lambda writing: summaries.save(writing, row, BUILD, checkpoint))
        with refusing_what_cannot_be_computed():
            posterior = model.core.posterior(folded.summary, age)
        assessment = Assessment(
            clock=clock,
            model=model,
            at=stamp if at is None else until,
            age=age,
            posterior=posterior,
            folded=folded,
            outcome=outcome,
            limits=limits,
            guesses=[*clock.warnings(stamp), *uncounted],
            asset_ahead=ahead,
            survival_given=at is not None and not clock.metered,
        )
        with _recent_lock:
            _recent[key] = assessment
        return assessment

    return finish


def _stamp(at: float | str, component: ComponentRow) -> float:
    with blaming_field("at"):
        stamp = stamp_of(at, component.clock)
    if stamp < component.installed_at:
        installed_at = time_of(component.installed_at, component.clock)
        raise Invalid.at("at", f"Give a time at or after the installation at {installed_at}.")
    return stamp


def _asset_ahead(connection: Connection, clock: ComponentClock, stamp: float) -> float:
    """An asset's numeric times are known to be in the unit of the models that take its states."""
    row, document = clock.component, clock.document
    if row.clock != "usage" or row.asset is None or row.moved or document.state_names:
        return 0.0
    asset = clock.assets[row.asset].row
    span = events.span(connection, asset.log) if asset.clock == "usage" else None
    if span is None or span[1] <= stamp:
        return 0.0
    others = documents_on_asset(connection, asset.id)
    shared = any(each.state_names and each.clock == document.clock for each in others)
    return span[1] - stamp if shared else 0.0
