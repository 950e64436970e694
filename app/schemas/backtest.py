"""What a backtest is asked, and what it answers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from app.core import backtest as core
from app.core.errors import ModelError
from app.core.history import History
from app.core.metrics import Forecast, Scores
from app.core.model import Model, Progress, no_progress
from app.schemas.base import Answer, Document, Name
from app.schemas.family import FamilyDocument

_Share = Annotated[float, Field(strict=True, gt=0, lt=1)]
_FIT_WARNINGS_SHOWN = 8
_FIGURES = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


class BacktestOptions(Document):
    fractions: list[_Share] = Field(default=list(core.FRACTIONS), min_length=1, max_length=50)
    """The shares of a unit's life at which to forecast, each from the latest reading by then."""
    groups: dict[Name, Name] | None = None
    """The group of each unit, by its name, to leave whole groups out. A unit that is not listed
    is a group of its own."""
    max_folds: int = Field(default=core.MAX_FOLDS, strict=True, ge=2, le=1000)
    """The most fits. A larger fleet is left out several units, or groups, at a time."""
    alpha: _Share = core.ALPHA
    """For alpha-lambda accuracy: the allowed error, as a share of the true residual life."""
    horizon_band: _Share = core.HORIZON_BAND
    """For the prognostic horizon: the allowed error, as a share of the true life."""


class BacktestScores(Answer):
    """Means over forecasts. A percentage is of each unit's true life."""

    life_error_percent: float
    """The distance of age + median residual life from the true life."""
    bias_percent: float
    """The same with its sign: above 0, the forecasts promise too much life."""
    coverage_50: float
    coverage_90: float
    """The share of true lives inside the central 90% interval."""
    width_90_percent: float | None
    """The width of that interval; null if every forecast was refused."""
    crps: float
    """The continuous ranked probability score, in the clock's unit. Lower is better."""
    crps_percent: float
    alpha_lambda_accuracy: float
    """The share of medians within `alpha` of the true residual life."""
    forecasts: int
    refused: int
    """Forecasts that could not be made. Each counts with the age-only error, and as a miss."""
    past_horizon: int
    """Forecasts whose median lies past the horizon. Each is scored at the horizon."""


class FractionScores(BacktestScores):
    fraction: float


class BacktestRecord(BacktestScores):
    prognostic_horizon_percent: float
    """The life that is left once the medians enter and stay within `horizon_band`."""
    by_fraction: list[FractionScores]


class LifeForecast(Answer):
    """Ages at failure, not residual lives."""

    median: float
    interval_50: tuple[float, float] | None
    interval_90: tuple[float, float] | None
    past_horizon: bool


class BacktestPrediction(Answer):
    component: str
    fraction: float
    age: float
    """The age at which the forecast was made."""
    life: float
    """The age at which the unit failed."""
    forecast: LifeForecast | None
    reason: str | None
    """Why `forecast` is null."""
    age_only: LifeForecast


class BacktestReport(BacktestRecord):
    """The model's scores, beside those of forecasts from age alone."""

    units: int
    """The units that failed, and so were scored."""
    survivors: int
    """The units that did not fail. They are used in the fits."""
    folds: int
    """The number of fits, each without the units that it forecasts."""
    unit: str
    """The unit of ages and lives."""
    age_only: BacktestRecord
    """Forecasts from the lives of the other units that failed at a greater age."""
    age_only_with_survivors: BacktestRecord | None
    """The same by Kaplan-Meier, counting the survivors too; null if there are none."""
    warnings: list[str]
    predictions: list[BacktestPrediction]


def run_backtest(
    document: FamilyDocument,
    histories: Sequence[History],
    options: BacktestOptions,
    progress: Progress = no_progress,
) -> BacktestReport:
    """Backtest `document.fit`. Raises ModelError where nothing can be scored."""
    fits_warned: Counter[str] = Counter()
    examples: dict[str, str] = {}

    def fit(training: Sequence[History]) -> Model[Any, Any]:
        proposal = document.fit(training, no_progress)
        # Folds give the same warning with slightly different figures.
        kinds = {_FIGURES.sub("", warning): warning for warning in proposal.warnings}
        fits_warned.update(kinds.keys())
        examples.update(kinds)
        return proposal.document.build()

    result = core.backtest(
        histories,
        document.build(),
        fit,
        fractions=options.fractions,
        groups=_groups(histories, options.groups),
        progress=progress,
        max_folds=options.max_folds,
        alpha=options.alpha,
        horizon_band=options.horizon_band,
    )
    common = [
        f"In {count} of {result.folds} fits: {examples[kind]}"
        for kind, count in fits_warned.most_common(_FIT_WARNINGS_SHOWN)
    ]
    return BacktestReport(
        **dict(_record(result.model)),
        units=result.units,
        survivors=result.survivors,
        folds=result.folds,
        unit=document.clock.unit,
        age_only=_record(result.age_only),
        age_only_with_survivors=_record(result.kaplan_meier) if result.survivors else None,
        warnings=[*result.warnings, *common],
        predictions=[_prediction(each) for each in result.predictions],
    )


def _groups(histories: Sequence[History], named: dict[str, str] | None) -> list[str] | None:
    if named is None:
        return None
    names = [history.name for history in histories]
    if unknown := sorted(named.keys() - set(names)):
        raise ModelError(f"`groups` names '{unknown[0]}', which is not one of the units.")
    # No name holds a tab, so a lone unit cannot fall into a group that shares its name.
    return [named.get(name, f"{name}\t") for name in names]


def _scores(scores: Scores) -> BacktestScores:
    return BacktestScores(
        life_error_percent=100 * scores.life_error,
        bias_percent=100 * scores.bias,
        coverage_50=scores.coverage_50,
        coverage_90=scores.coverage_90,
        width_90_percent=None if scores.width_90 is None else 100 * scores.width_90,
        crps=scores.crps,
        crps_percent=100 * scores.relative_crps,
        alpha_lambda_accuracy=scores.alpha_lambda,
        forecasts=scores.forecasts,
        refused=scores.refused,
        past_horizon=scores.past_horizon,
    )


def _record(record: core.Record) -> BacktestRecord:
    return BacktestRecord(
        **dict(_scores(record.overall)),
        prognostic_horizon_percent=100 * record.prognostic_horizon,
        by_fraction=[
            FractionScores(fraction=fraction, **dict(_scores(scores)))
            for fraction, scores in record.by_fraction.items()
        ],
    )


def _prediction(prediction: core.Prediction) -> BacktestPrediction:
    age = prediction.age

    def as_life(forecast: Forecast) -> LifeForecast:
        half, most = forecast.interval_50, forecast.interval_90
        return LifeForecast(
            median=age + forecast.median,
            interval_50=(age + half[0], age + half[1]) if half else None,
            interval_90=(age + most[0], age + most[1]) if most else None,
            past_horizon=forecast.past_horizon,
        )

    return BacktestPrediction(
        component=prediction.name,
        fraction=prediction.fraction,
        age=age,
        life=prediction.life,
        forecast=None if prediction.model.refused else as_life(prediction.model),
        reason=prediction.refusal,
        age_only=as_life(prediction.age_only),
    )
