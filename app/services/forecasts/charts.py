"""A component's history and forecasts, at a size that suits a chart."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from itertools import chain, groupby, islice

import numpy as np

from app.core.finding import Finding
from app.core.history import Events
from app.core.model import BAND_PROBABILITIES
from app.core.support.arrays import Floats, Ints
from app.schemas.charts import (
    Chart,
    ChartBand,
    ChartChannel,
    ChartFan,
    ChartMaintenance,
    ChartMove,
    ChartSetAside,
    ChartStay,
    ChartStep,
    ForecastHistory,
    PastForecast,
)
from app.services.errors import NoForecastYet, Unanswerable, refusing_what_cannot_be_computed
from app.services.events.conversion import as_events, in_effect
from app.services.events.history import stored_event
from app.services.events.timeline import first_state, timeline
from app.services.forecasts.assessment import Assessment, assess
from app.services.forecasts.life_answers import quantiles
from app.services.forecasts.marks import findings_since, setting_aside
from app.store.database import Database
from app.store.events import INSTALLATION, MAINTENANCE

_MOST_READINGS = 600
_MOST_STAYS = 400
_MOST_RENEWALS = 100
_MOST_SET_ASIDE = 200
_FAN_POINTS = 41
_FAN_REACH = 0.97
"""The fan runs until the component has failed with this probability."""
_PAST_STEPS = 6
_PAST_PROBABILITIES = (0.05, 0.5, 0.95)
_BLOCK = 5000


def chart(database: Database, component: str, at: float | str | None) -> Chart:
    """A component that cannot be forecast still has its history drawn."""
    assessment = assess(database, component, at)
    first, events, work = _history(database, assessment)
    fans, reason = [], None
    try:
        with refusing_what_cannot_be_computed():
            fans = _fans(assessment)
    except (NoForecastYet, Unanswerable) as error:
        reason = str(error)
    stays, merged = _stays(assessment, first, events)
    return Chart(
        **dict(assessment.heading()),
        age=assessment.age,
        channels=_channels(assessment, events, findings_since(database, assessment)),
        maintenance=[each for each in work if isinstance(each, ChartMaintenance)][-_MOST_RENEWALS:],
        moves=[each for each in work if isinstance(each, ChartMove)][-_MOST_RENEWALS:],
        states=list(assessment.document.state_names),
        stays=stays,
        stays_merged=merged,
        fans=fans,
        reason=reason,
    )


def forecast_history(database: Database, component: str, at: float | str | None) -> ForecastHistory:
    latest = assess(database, component, at)
    clock, installed = latest.clock, latest.component.installed_at
    end = latest.outcome.time if latest.outcome else latest.at
    items = []
    for stamp in np.unique(np.linspace(installed, end, _PAST_STEPS + 1)).tolist():
        time = clock.time(stamp)
        with suppress(NoForecastYet, Unanswerable), refusing_what_cannot_be_computed():
            assessment = latest if stamp == end else assess(database, component, time)
            if assessment.life.mean > 0:
                found = quantiles(assessment.life, _PAST_PROBABILITIES, assessment.date_after)
                items.append(PastForecast(at=time, age=assessment.age, quantiles=found))
    return ForecastHistory(**dict(latest.heading()), items=items)


def _history(
    database: Database, assessment: Assessment
) -> tuple[int, Events, list[ChartMaintenance | ChartMove]]:
    """The first state, the events, and the work done. Rows become arrays block by block, to spare
    memory."""
    clock, work = assessment.clock, list[ChartMaintenance | ChartMove]()
    with database.read() as connection, refusing_what_cannot_be_computed():
        state = first_state(connection, clock)
        parts = [as_events(connection, clock, [])]
        rows = in_effect(timeline(connection, clock, until=assessment.at))
        times = (list(same) for _, same in groupby(rows, key=lambda row: row.time))
        while block := list(chain.from_iterable(islice(times, _BLOCK))):
            parts.append(as_events(connection, clock, block))
            done = [row for row in block if row.type in (MAINTENANCE, INSTALLATION)]
            ages = clock.ages(connection, np.array([row.time for row in done])).tolist()
            for row, age in zip(done, ages, strict=True):
                event = stored_event(row, clock.component.clock)
                shape = ChartMaintenance if row.type == MAINTENANCE else ChartMove
                work.append(shape.model_validate({**dict(event), "age": age, "at": event.time}))
    columns = ([getattr(part, field.name) for part in parts] for field in fields(Events))
    first = 0 if state is None else clock.document.state_names.index(state)
    return first, Events(*map(np.concatenate, columns)), work


def _channels(
    assessment: Assessment, events: Events, findings: Sequence[Finding]
) -> list[ChartChannel]:
    document, when = assessment.document, assessment.clock.time
    ages, stamps = events.observation_times, events.observation_stamps
    channels, thresholds = [], dict(enumerate(document.thresholds))
    names = (*[None] * document.has_signal, *document.channel_names)
    for channel, (name, column) in enumerate(zip(names, events.observation_values.T, strict=True)):
        causes = np.where(np.isnan(column), -1, setting_aside(findings, stamps, channel))
        aside = np.flatnonzero(causes >= 0)[-_MOST_SET_ASIDE:]
        used = np.flatnonzero(~np.isnan(column) & (causes < 0))
        drawn = np.union1d(used[extremes(column[used], _MOST_READINGS - aside.size)], aside)
        steps = [each for each in findings if each.kind == "step" and each.column == channel]
        renewals = events.replacement_times[events.replacement_members == channel]
        channels.append(
            ChartChannel(
                name=name,
                condition=name in document.condition_names,
                threshold=thresholds.get(channel),
                readings=int(np.count_nonzero(~np.isnan(column))),
                ages=ages[drawn].tolist(),
                values=column[drawn].tolist(),
                replacements=renewals[-_MOST_RENEWALS:].tolist(),
                set_aside=[
                    ChartSetAside(
                        age=ages[row],
                        at=when(stamps[row]),
                        value=column[row],
                        kind=findings[causes[row]].kind,
                    )
                    for row in aside
                ],
                steps=[_step(each, events, when(each.last)) for each in steps[-_MOST_RENEWALS:]],
            )
        )
    return channels


def _step(step: Finding, events: Events, at: float | str) -> ChartStep:
    ends = [np.fmin(step.first, step.last), step.last]
    start, end = np.interp(ends, events.observation_stamps, events.observation_times)
    return ChartStep(start=start, end=end, at=at, size=step.value)


def _stays(assessment: Assessment, first: int, events: Events) -> tuple[list[ChartStay], bool]:
    names = assessment.document.state_names
    if not names:
        return [], False
    # Nothing is known of the state after the latest event.
    end = assessment.age if assessment.outcome else assessment.folded.logged_age
    starts = np.append(assessment.component.initial_age, events.transition_times)
    edges, states = distinct_stays(starts, np.append(first, events.transition_states), end)
    if merged := states.size > _MOST_STAYS:
        edges, states = prevailing(edges, states, _MOST_STAYS)
    spans = zip(states, edges[:-1], edges[1:], strict=True)
    return [ChartStay(state=names[state], start=a, end=b) for state, a, b in spans], merged


def _fans(assessment: Assessment) -> list[ChartFan]:
    life = assessment.life.coarse
    if life.mean == 0:
        return []
    durations = np.linspace(0, life.quantile(_FAN_REACH) or life.horizon, _FAN_POINTS)
    fans, thresholds = [], dict(enumerate(assessment.document.thresholds))
    for channel, bands in enumerate(assessment.posterior.bands(durations)):
        threshold = thresholds.get(channel)
        rows = bands if threshold is None else _clipped_at(threshold, bands)
        pairs = zip(BAND_PROBABILITIES, rows.tolist(), strict=True)
        fans.append(
            ChartFan(
                channel_index=None if threshold is None else channel,
                ages=(assessment.age + durations).tolist(),
                bands=[ChartBand(p=p, values=values) for p, values in pairs],
            )
        )
    return fans


def _clipped_at(threshold: float, bands: Floats) -> Floats:
    rising = np.median(bands[:, 0]) < threshold
    return np.minimum(bands, threshold) if rising else np.maximum(bands, threshold)


def extremes(values: Floats, most: int) -> Ints:
    """The places of at most `most` values: both ends, and each run's lowest and highest.

    So a spike, which may be the reading that crossed the threshold, is never lost.
    """
    if values.size <= most:
        return np.arange(values.size)
    kept = [0, values.size - 1]
    for run in np.array_split(np.arange(values.size), most // 2 - 1):
        kept += [run[values[run].argmin()], run[values[run].argmax()]]
    return np.unique(kept)


def distinct_stays(starts: Floats, states: Ints, end: float) -> tuple[Floats, Ints]:
    """The edges and states of the stays, without heartbeats and stays of no length."""
    lasting = np.diff(starts, append=end) > 0
    starts, states = starts[lasting], states[lasting]
    changed = np.diff(states, prepend=-1) != 0
    return np.append(starts[changed], end), states[changed]


def prevailing(edges: Floats, states: Ints, spans: int) -> tuple[Floats, Ints]:
    """Stays in which each of `spans` equal spans has the state that fills most of it."""
    grid, lengths = np.linspace(edges[0], edges[-1], spans + 1), np.diff(edges)
    spent = [
        np.diff(np.interp(grid, edges, np.append(0.0, np.cumsum(lengths * (states == state)))))
        for state in range(states.max() + 1)
    ]
    return distinct_stays(grid[:-1], np.argmax(spent, axis=0), float(edges[-1]))
