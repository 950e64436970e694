"""What a backtest is asked, and what it answers."""

from typing import Annotated

from pydantic import Field

from app.core.evaluation import ALPHA, FRACTIONS, HORIZON_BAND
from app.schemas.base import Answer, Document, Flag, Name
from app.schemas.costs import CostsDocument
from app.schemas.forecasts import DEFAULT_RISK
from app.schemas.models import FitFamily

_Share = Annotated[float, Field(strict=True, gt=0, lt=1)]


class BacktestOptions(Document):
    family: FitFamily | None = None
    """Fit this family in each fold, or with `auto` the best there. By default, the model's own."""
    fractions: list[_Share] = Field(default=list(FRACTIONS), min_length=1, max_length=50)
    """The shares of a unit's life at which to forecast, each from the latest reading by then."""
    groups: dict[Name, Name] | None = None
    """The group of each unit, by its name, to leave whole groups out. A unit that is not listed
    is a group of its own."""
    max_folds: int | None = Field(default=None, strict=True, ge=2, le=1000)
    """The most fits. A larger fleet is left out several units, or groups, at a time. By default
    100, or 10 for the families `learned` and `auto`."""
    alpha: _Share = ALPHA
    """For alpha-lambda accuracy: the allowed error, as a share of the true residual life."""
    horizon_band: _Share = HORIZON_BAND
    """For the prognostic horizon: the allowed error, as a share of the true life."""
    brier: Flag = True
    """Whether to give the integrated Brier score."""
    replay: Flag = True
    """Whether to replay the replacement advice. It takes about 10 forecasts for each unit."""
    max_replayed: int | None = Field(default=None, strict=True, ge=1, le=10_000)
    """The most units to replay. By default 100, or 25 for a model with environment states."""
    risk: _Share = DEFAULT_RISK
    """For the replay: the accepted probability of a failure before the replacement."""
    costs: CostsDocument | None = None
    """For the replay, in place of the model's own."""


class BacktestScores(Answer):
    """Means over forecasts. A percentage is of each unit's true life."""

    life_error_percent: float
    """The distance of age + median residual life from the true life."""
    bias_percent: float
    """The same with its sign: above 0, the forecasts promise too much life."""
    coverage_50: float
    coverage_90: float
    """The share of true lives inside the central 90% interval."""
    early_5: float | None = None
    """The share of lives that ended before the 5% quantile. Above 0.05, risks are understated.
    Null, like `early_1`, in a result that was stored without it."""
    early_1: float | None = None
    """The same for the 1% quantile."""
    width_90_percent: float | None
    """The width of the 90% interval; null if every forecast was refused."""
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


class BrierReport(Answer):
    """The integrated Brier score, a proper score in which survivors count. Lower is better.

    Each unit is forecast at set ages, and weighted by the inverse probability of censoring.
    """

    model: float
    age_only: float
    """By Kaplan-Meier, counting the survivors."""
    units: int
    forecasts: int
    refused: int
    """Forecasts that could not be made. Each counts with the age-only score."""


class PolicyReport(Answer):
    """How one rule of replacement would have fared."""

    failures: int
    replacements: int
    """The units that were replaced before they failed."""
    censored: int
    """The survivors whose records end before their replacement."""
    failure_probability: float
    """That a unit fails in service. Like the next two, it allows for the censored units."""
    life_used_percent: float
    """The mean service of a unit, as a share of that when running to failure."""
    cost_rate: float | None
    """The long-run cost for each unit of time; null if every unit was replaced when new."""


class ReplayReport(Answer):
    """The replacement advice, followed over each held-out history, beside two simple rules."""

    units: int
    risk: float
    costs: CostsDocument
    """The costs behind the cost rates. `notes` says if they were assumed."""
    advice: PolicyReport
    run_to_failure: PolicyReport
    fixed_interval: PolicyReport
    """Replacing at the age that would have been cheapest for the units of each fit."""
    interval: float | None
    """The median of that age; null if running to failure was cheaper."""
    notes: list[str]
    """What the replay assumed or left out."""


class BacktestReport(BacktestRecord):
    """The model's scores, beside those of forecasts from age alone."""

    units: int
    """The units that failed, and so were scored."""
    survivors: int
    """The units that did not fail. They count in the fits, in `brier` and in `replay`."""
    folds: int
    """The number of fits, each without the units that it forecasts."""
    unit: str
    """The unit of ages and lives."""
    age_only: BacktestRecord
    """Forecasts from the lives of the other units that failed at a greater age."""
    age_only_with_survivors: BacktestRecord | None
    """The same by Kaplan-Meier, counting the survivors too; null if there are none."""
    brier: BrierReport | None = None
    """Null, like `replay`, if it was turned off or all failures are in one unit or group."""
    replay: ReplayReport | None = None
    warnings: list[str]
    predictions: list[BacktestPrediction]
    based_on_revision: int | None = Field(default=None, exclude_if=lambda number: number is None)
    """In a job: the revision of the stored model from which each fit began."""
    family: str | None = Field(default=None, exclude_if=lambda name: name is None)
    """In a job: the family that each fit was of, or `auto`."""
