"""A family's model behind the screening of readings. This is the `Model` that the services use."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.core.detector import layout
from app.core.finding import Finding
from app.core.gauge import Gauge, Rules
from app.core.history import Events, History, Installation, Outcome
from app.core.model import Model, Situation
from app.core.screening.overhauls import first_overhaul
from app.core.screening.parked import one_row_an_age, split_at_last_age
from app.core.screening.posterior import ScreenedPosterior
from app.core.screening.stage import Screened, Stage, StageState

KEPT_FINDINGS = 32
"""A judgement: it bounds the summary, and warnings name only the latest."""


@dataclass(frozen=True)
class ScreenedSummary:
    """Of the present life. Its ages count from the latest overhaul."""

    family: Any
    """The family's own summary of the settled events, but for `held`."""
    stage: StageState
    start: tuple[float, tuple[tuple[str, float | str], ...]]
    """The installation's clock time and attributes."""
    overhauled_at: float = 0.0
    held: Events = field(default_factory=Events)
    """What is settled at the latest age, to which a parked part may add more readings."""
    tail: Events = field(default_factory=Events)


class ScreenedModel(Model[ScreenedSummary, ScreenedPosterior]):
    """A family is given one row for each age, NaN for a reading set aside, and each jump's size."""

    def __init__(self, family: Model[Any, Any], rules: Rules, gauge: Gauge | None = None) -> None:
        self.family, self.stage = family, Stage(gauge or family.gauge, rules)

    @property
    def gauge(self) -> Gauge:
        return self.stage.gauge

    def start(self, installation: Installation) -> ScreenedSummary:
        start = installation.clock_time, tuple(sorted(installation.attributes.items()))
        family, stage = self.family.start(installation), self.stage.start(installation.state)
        return ScreenedSummary(family, stage, start)

    def fold(self, summary: ScreenedSummary, events: Events) -> ScreenedSummary:
        events = summary.tail.then(events.explicit().older_by(-summary.overhauled_at))
        while overhaul := first_overhaul(self.stage, summary.stage, events):
            before = Installation(0, summary.start[0], dict(summary.start[1]))
            new, record = self.start(overhaul.installation(before)), overhaul.screened.state.record
            age, events = summary.overhauled_at + overhaul.age, overhaul.later
            summary = replace(new, stage=replace(new.stage, record=record), overhauled_at=age)
        screened = self.stage.run(summary.stage, events, final=False)
        ready, held = split_at_last_age(one_row_an_age(summary.held.then(screened.events)))
        return replace(
            summary,
            family=self.family.fold(summary.family, ready) if ready.size else summary.family,
            stage=replace(screened.state, record=screened.state.record.latest(KEPT_FINDINGS)),
            held=held,
            tail=screened.tail,
        )

    def posterior(self, summary: ScreenedSummary, age: float) -> ScreenedPosterior:
        screened = self.stage.run(summary.stage, summary.tail, final=True)
        events = one_row_an_age(summary.held.then(screened.events))
        folded = self.family.fold(summary.family, events) if events.size else summary.family
        own_age = max(age - summary.overhauled_at, events.last_time)
        posterior = self.family.posterior(folded, own_age if summary.overhauled_at else age)
        state = replace(screened.state, record=screened.state.record.latest(KEPT_FINDINGS))
        return ScreenedPosterior(posterior, self.stage, state, own_age, summary.overhauled_at)

    def assume(self, situation: Situation) -> ScreenedPosterior:
        return ScreenedPosterior(self.family.assume(situation), self.stage, self.stage.start(0))

    def ended(self, history: History) -> History:
        """The last life is judged on its screened readings. What is returned is not screened."""
        *_, (start, life, screened) = self.screened_lives(history)
        ended = self.family.ended(replace(life, events=self.believed(screened)))
        if ended.outcome is None:
            return history
        events = history.events
        if ended.events.last_time < life.events.last_time:
            # The same subtraction as made the life's ages, so that no rounding loses a reading.
            times = events.observation_times
            cut = times[times - start <= ended.events.last_time * (1 + 1e-12)].max(initial=0.0)
            events = events.until(max(float(cut), start + ended.events.last_time))
        outcome = replace(ended.outcome, time=start + ended.outcome.time)
        return replace(history, events=events, outcome=outcome)

    def believed(self, screened: Screened) -> Events:
        """A whole life's events as a fit takes them.

        A last reading that leaps towards failure is how a life may end, and is no jump. But one
        that lands past the threshold by more than the part's whole wear is not believed.
        """
        events = screened.events
        if not (screened.verdicts == layout.HEEDED).any():
            return one_row_an_age(events)
        values, jumps = events.observation_values.copy(), events.observation_jumps.copy()
        for row, column in np.argwhere(screened.verdicts == layout.HEEDED):
            if np.count_nonzero(~np.isnan(values[row:, column])) < 3:
                threshold = self.stage.thresholds[column]
                reach = np.nanmax(np.abs(values[:row, column] - threshold), initial=0.0)
                if abs(values[row, column] - threshold) > reach > 0:
                    values[row:, column] = np.nan
                jumps[row:, column] = 0.0
        return one_row_an_age(replace(events, observation_values=values, observation_jumps=jumps))

    def screened_lives(self, history: History) -> Iterator[tuple[float, History, Screened]]:
        """Each life between overhauls: the age at which it began, itself, and its screening."""
        start, installation, events = 0.0, history.installation, history.events.explicit()
        while overhaul := first_overhaul(self.stage, self.stage.start(installation.state), events):
            removed = Outcome(overhaul.age, "removed")
            yield (
                start,
                History(history.name, overhaul.earlier, installation, removed),
                overhaul.screened,
            )
            start, events = start + overhaul.age, overhaul.later
            installation = overhaul.installation(installation)
        outcome = history.outcome and replace(history.outcome, time=history.outcome.time - start)
        screened = self.stage.run(self.stage.start(installation.state), events, final=True)
        yield start, History(history.name, events, installation, outcome), screened


def findings_of(model: Model[Any, Any], history: History) -> tuple[Finding, ...]:
    """All the findings of a whole history, in order. Its posterior has the latest of the same."""
    if not isinstance(model, ScreenedModel):
        return ()
    lives = model.screened_lives(history)
    return tuple(each for *_, screened in lives for each in screened.state.record.findings)
