"""A family's posterior, with what only the screening of readings knows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.detector import layout
from app.core.environment.outlook import Plan
from app.core.finding import Finding
from app.core.fitting.direction import Direction, direction_of
from app.core.life.residual_life import ResidualLife
from app.core.model import Posterior, Replacement
from app.core.screening.knee import hastened, steeper_slope
from app.core.screening.stage import Stage, StageState
from app.core.support.arrays import Bools, Floats
from app.core.support.caching import cached_property

_MOST_HASTE = 1000.0
"""Bounds the factor for a part that, at its new slope, should already have failed."""


@dataclass(frozen=True)
class ScreenedPosterior(Posterior):
    family: Posterior
    stage: Stage
    state: StageState
    own_age: float = 0.0
    overhaul_age: float = 0.0

    @property
    def horizon(self) -> float:
        return self.family.horizon

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*dict.fromkeys(self._own_warnings()), *self.family.warnings)

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.state.record.findings

    @property
    def overhauled_at(self) -> float:
        return self.overhaul_age

    def residual_life(self, horizon: float) -> ResidualLife:
        if spent := self._spent(horizon):
            return spent
        life = self.family.residual_life(horizon)
        factor, slope = max(self._knees(life), default=(1.0, 0.0))
        return (
            hastened(self.family.residual_life(horizon * factor), horizon, slope) if slope else life
        )

    def planned_life(self, plan: Plan, horizon: float) -> ResidualLife:
        life = self.family.planned_life(plan, horizon)
        return self._spent(horizon) or life

    def member_life(self, member: int, horizon: float) -> ResidualLife:
        life = self.family.member_life(member, horizon)
        return ResidualLife.spent(horizon, self._alarms[member]) if member in self._alarms else life

    def threshold_policy(self, costs: Costs) -> ThresholdPolicy:
        return self.family.threshold_policy(costs)

    def bands(self, durations: Floats) -> Floats:
        return self.family.bands(durations)

    def coming_replacements(self, horizon: float) -> tuple[Replacement, ...]:
        return self.family.coming_replacements(horizon)

    def _knees(self, life: ResidualLife) -> Iterator[tuple[float, float]]:
        """For each sensor that has one: the factor by which it shortens `life`, and its slope."""
        for place, sensor in enumerate(self.stage.gauge.sensors):
            track, sign = self.state.tracks[place], self.stage.signs(self.state)[place]
            times, levels = layout.readings_of(track)
            if sensor.knee_above == np.inf or track[layout.PENDING] or times.size < 2:
                continue
            gap = sign * (sensor.threshold + track[layout.SHIFT] - levels[-1])
            least = sensor.knee_above
            if sensor.curves:
                worn = sign * (levels[-1] - track[layout.SHIFT] - track[layout.START])
                least = max(least, worn / times[-1])
            if gap <= 0 or not steeper_slope(times, sign * levels, least):
                continue
            median, since = life.quantile(0.5), self.own_age - times[-1]
            median = life.horizon if median is None else median
            usual = max(least, gap / (median + since)) if median else np.inf
            if slope := steeper_slope(times, sign * levels, usual):
                yield median / max(gap / slope - since, median / _MOST_HASTE), sign * slope

    def _spent(self, horizon: float) -> ResidualLife | None:
        return (
            ResidualLife.spent(horizon, " ".join(self._alarms.values())) if self._alarms else None
        )

    @cached_property
    def _past(self) -> Bools:
        """Whether each sensor's latest reading is at or past its threshold."""
        return self.stage.past(self.state, self.state.latest)

    @cached_property
    def _alarms(self) -> dict[int, str]:
        """By sensor: why no life is left, where the family has not been shown the reason."""
        alarms, tracks, sensors = {}, self.state.tracks, self.stage.gauge.sensors
        for sensor in np.flatnonzero(self._past & (tracks[:, layout.LAST_VERDICT] >= layout.SPIKE)):
            # Where the threshold is uncertain, a reading that the family has seen is no alarm.
            seen = tracks[sensor, layout.LAST_LEVEL] in layout.readings_of(tracks[sensor])[1][-1:]
            renewed = int(tracks[sensor, layout.PENDING]) & layout.RENEWED
            if not renewed and (sensors[sensor].fails or not seen):
                alarms[int(sensor)] = (
                    f"The latest reading, {self.state.latest[sensor]:g}, is at or past the "
                    f"threshold {self.stage.thresholds[sensor]:g}. It looks faulty, but is heeded "
                    "until a later one contradicts it, or it is set aside."
                )
        for place, (guess, found) in self._guesses.items():
            if found.sign != guess and sensors[place].fails:
                alarms[place] = (
                    f"The readings began past the threshold {self.stage.thresholds[place]:g}, and "
                    "have moved further from it, so no life is left. If the signal wears the other "
                    "way, give `signal.direction`."
                )
        return alarms

    @cached_property
    def _guesses(self) -> dict[int, tuple[float, Direction]]:
        """Where no direction is given: that from the first reading, and that from them all."""
        facts, found = self.stage.facts, {}
        for sensor in np.flatnonzero(
            (facts[:, layout.SIGN] == 0) & ~np.isnan(self.stage.thresholds)
        ):
            track = self.state.tracks[sensor]
            levels = layout.readings_of(track)[1]
            if levels.size:
                # The track's levels are moved by every jump, and a full one has lost its start.
                starts = [track[layout.START]] * 3 * (levels.size == layout.WINDOW)
                levels = np.append(starts, levels - track[layout.SHIFT])
                direction = direction_of([levels], facts[sensor, layout.THRESHOLD])
                guess = float(self.stage.signs(self.state)[sensor])
                steady = starts or levels[0] == track[layout.START]
                found[int(sensor)] = guess, direction if steady else Direction(guess)
        return found

    def _own_warnings(self) -> Iterator[str]:
        state, tracks = self.state, self.state.tracks
        awaited = tracks[:, layout.PENDING].astype(int) & layout.RESTORED
        if awaited[tracks[:, layout.COUNT] > 0].any() or awaited.all():
            yield (
                "A restoration was declared, and no reading yet shows what it gave back, so the "
                "forecast adds no life for it. Post a reading."
            )
        if state.unexpected:
            yield (
                f"The first reading, {state.unexpected[1]:g}, is far from what the model expects "
                f"at age {state.unexpected[0]:g}, so that age may be wrong. Check `installed_at`, "
                "and give a used part its `age`."
            )
        for sensor in np.flatnonzero(~np.isnan(state.crossings) & ~self._past):
            if self.stage.gauge.sensors[sensor].fails and not tracks[sensor, layout.PENDING]:
                yield (
                    f"An earlier reading, {state.crossings[sensor]:g}, was at or past the "
                    "threshold, and the latest is not. The forecast follows the later readings."
                )
        for guess, found in self._guesses.values():
            if found.recedes and found.sign == guess:
                yield (
                    f"The signal was guessed to {'rise' if guess > 0 else 'fall'} to failure, "
                    "but it is moving away. That may be break-in, or the part may be past its "
                    "limit. Give `signal.direction`, or fit the model."
                )
