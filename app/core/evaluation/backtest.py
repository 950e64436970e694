"""A backtest: cross-validated forecasts for a fleet, for any model family, beside age alone.

Each failed unit is forecast at a few fractions of its life, from the events up to its last
reading by then, by a model fitted without it. `folds` has the splitting and `metrics` the scores.
A forecast that the model refuses is replaced by that from age alone. `truths` has the lives that
forecasts are scored against; only one that a restoration leaves without such a life is dropped.

On request the same fits also give `brier` and `replay`, which hold out survivors too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from app.core.errors import FitError, ModelError
from app.core.evaluation import ALPHA, FRACTIONS, HORIZON_BAND
from app.core.evaluation.brier import BrierScores, LandmarkScore, landmark_scores
from app.core.evaluation.folds import (
    Fit,
    Fold,
    cases,
    deal,
    fitted_folds,
    has_life,
    life_from_age,
    lifetimes,
    subsample,
)
from app.core.evaluation.metrics import Forecast, Scores, Trial, prognostic_horizon, score
from app.core.evaluation.replay import (
    AdviceSettings,
    Replay,
    ReplayedUnit,
    best_fixed_age,
    replay_unit,
)
from app.core.evaluation.truths import Truths
from app.core.history import History
from app.core.model import Model, Progress, no_progress
from app.core.support.arrays import Floats

MAX_FOLDS = 100
"""A judgement: leave-one-out for most fleets, and a bound on the fits for large ones."""
_MOST_AT_LANDMARKS = 300
"""A larger fleet is sampled. A judgement: a unit takes 3 forecasts."""
_FEW_UNITS = 10
"""A judgement: with fewer, one unit moves a coverage by more than 0.1."""


@dataclass(frozen=True)
class Prediction:
    """The forecasts for one unit at one fraction of its life."""

    unit: int
    """The unit's position among the histories."""
    name: str
    fraction: float
    age: float
    life: float
    """Had the unit not been restored after `age`."""
    model: Forecast
    age_only: Forecast
    kaplan_meier: Forecast
    refusal: str | None = None
    """Why the model gave no forecast. `model` then holds the age-only median and no interval."""


@dataclass(frozen=True)
class Record:
    """How one way of forecasting fared."""

    overall: Scores
    by_fraction: dict[float, Scores]
    prognostic_horizon: float


@dataclass(frozen=True)
class Backtest:
    units: int
    """The units that failed, and so were scored at fractions of their lives."""
    survivors: int
    """The units that did not fail."""
    folds: int
    model: Record
    age_only: Record
    """From the lives of the other units that failed later than the forecast's age."""
    kaplan_meier: Record
    """The same, but counting the survivors too."""
    brier: BrierScores | None
    """None, like `replay`, if it was not asked for or only one fold could be made."""
    replay: Replay | None
    predictions: tuple[Prediction, ...]
    warnings: tuple[str, ...]


def backtest(
    histories: Sequence[History],
    model_for_ending: Model[Any, Any],
    fit: Fit,
    *,
    fractions: Sequence[float] = FRACTIONS,
    groups: Sequence[str] | None = None,
    progress: Progress = no_progress,
    max_folds: int = MAX_FOLDS,
    alpha: float = ALPHA,
    horizon_band: float = HORIZON_BAND,
    brier: bool = False,
    replay: AdviceSettings | None = None,
) -> Backtest:
    """Leave out each unit, or each group, fit on the rest, and forecast at `fractions` of life.

    `model_for_ending` only decides where each history ends. `groups` has a label for each history.
    """
    fractions = sorted(set(fractions))
    if not fractions or not all(0 < fraction < 1 for fraction in fractions):
        raise ModelError("Give fractions of life between 0 and 1, such as 0.3, 0.6 and 0.9.")
    ended = [model_for_ending.ended(history) for history in histories]
    failed_new = [history.name for history in ended if history.failed and history.end <= 0]
    held_out, pooled = deal(ended, groups, max_folds)
    scored = has_life(ended)

    ends, truths = lifetimes(ended)[0], Truths.of(model_for_ending, histories, ended)
    # A single fold holds out the failures alone, which are no fair sample of the fleet.
    eligible = (ends > 0) & (len(held_out) > 1)
    at_landmarks = subsample(ended, eligible, _MOST_AT_LANDMARKS)
    to_replay = subsample(ended, eligible, replay.most_units if replay else 0)

    predictions: list[Prediction] = []
    landmarks: list[LandmarkScore] = []
    replayed: list[ReplayedUnit] = []
    for fold in fitted_folds(ended, truths, held_out, fit, progress):
        for unit in np.flatnonzero(fold.held_out & scored).tolist():
            own = cases(ended[unit], unit, truths, fractions)
            predictions += [_predict(fold, unit, *each) for each in own]
        if brier:
            for unit in np.flatnonzero(fold.held_out & at_landmarks).tolist():
                landmarks += landmark_scores(fold, unit, ended[unit], truths)
        if replay:
            fixed_age = best_fixed_age(fold, replay.prices)
            for unit in np.flatnonzero(fold.held_out & to_replay).tolist():
                replayed.append(replay_unit(fold, ended[unit], replay, fixed_age))
    predictions.sort(key=lambda prediction: prediction.unit)
    if not predictions:
        raise FitError(
            "A restoration followed every forecast, and no crossing of a threshold shows how "
            "long the units would have lasted without. Give a threshold, or forecast at later "
            "fractions of life."
        )
    if all(prediction.refusal for prediction in predictions):
        raise FitError(f"The model made no forecast at all. {predictions[-1].refusal}")

    def record(pick: Callable[[Prediction], Forecast]) -> Record:
        trials = [Trial(each.unit, each.age, each.life, pick(each)) for each in predictions]
        by_fraction = {
            fraction: score(list(compress(trials, at)), alpha)
            for fraction in fractions
            if any(at := [each.fraction == fraction for each in predictions])
        }
        return Record(score(trials, alpha), by_fraction, prognostic_horizon(trials, horizon_band))

    restored = _restoration_warnings(predictions, ends, int(scored.sum()) * len(fractions))
    return Backtest(
        units=int(scored.sum()),
        survivors=sum(not history.failed for history in ended),
        folds=len(held_out),
        model=record(lambda each: each.model),
        age_only=record(lambda each: each.age_only),
        kaplan_meier=record(lambda each: each.kaplan_meier),
        brier=BrierScores.of(landmarks) if landmarks else None,
        replay=Replay.of(replayed, replay.prices) if replay and replayed else None,
        predictions=tuple(predictions),
        warnings=(*pooled, *_warnings(predictions, failed_new), *restored),
    )


def _predict(
    fold: Fold, unit: int, fraction: float, known: History, age: float, life: float
) -> Prediction:
    remaining, (ends, failed) = life - age, fold.truths.at(age)
    age_only = Forecast.of(life_from_age(ends[failed], failed[failed], age), remaining)
    with_survivors = age_only if failed.all() else Forecast.of(fold.by_age(age), remaining)
    try:
        forecast, refusal = Forecast.of(fold.forecast(known, age), remaining), None
    except ModelError as error:
        forecast = replace(age_only, interval_50=None, interval_90=None, past_horizon=False)
        refusal = str(error)
    return Prediction(
        unit, known.name, fraction, age, life, forecast, age_only, with_survivors, refusal
    )


def _restoration_warnings(
    predictions: Sequence[Prediction], ends: Floats, due: int
) -> Iterator[str]:
    if count := sum(each.life < ends[each.unit] for each in predictions):
        yield (
            f"A restoration, or a step away from the threshold, followed {count} of the "
            f"{len(predictions)} forecasts. A forecast assumes none, so each is scored against "
            "the crossing of the unit's own path with the later jumps taken out."
        )
    if count := due - len(predictions):
        yield (
            f"Left out: {count} of {due} forecasts, which a restoration followed. No crossing of "
            "a threshold shows how long those units would have lasted without it. The rest lean "
            "towards short lives."
        )


def _warnings(predictions: Sequence[Prediction], failed_new: Sequence[str]) -> Iterator[str]:
    if failed_new:
        yield (
            f"Units that had failed at age 0 are not scored: {len(failed_new)}, such as "
            f"'{failed_new[0]}'. Check the threshold."
        )
    if refused := [each for each in predictions if each.refusal]:
        yield (
            f"The model could not make {len(refused)} of {len(predictions)} forecasts. Each is "
            "scored with the age-only error, and as a miss for coverage and accuracy. The first, "
            f"for '{refused[0].name}' at age {refused[0].age:g}: {refused[0].refusal}"
        )
    if distant := sum(each.model.past_horizon for each in predictions):
        yield (
            f"The median lies past the horizon in {distant} of {len(predictions)} forecasts. They "
            "are scored at the horizon, so the life error is a lower bound."
        )
    if (units := len({each.unit for each in predictions})) < _FEW_UNITS:
        yield f"Only {units} of the units failed, so these scores are rough."
