"""The `hidden_state` model document: its fields, their checks, and the way to and from a model."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, JsonValue, ValidationError, model_validator

from app.core.errors import FitError
from app.core.history import History
from app.core.model import Progress
from app.families.hidden_state.fit.procedure import HiddenFitOptions, fit_hidden_state
from app.families.hidden_state.model import HiddenStateModel, until_restored
from app.families.hidden_state.parameters import (
    MODES,
    SHAPE_RANGE,
    Autoregression,
    Emissions,
    FailureProcess,
    Parameters,
    WeibullHazard,
)
from app.families.hidden_state.posterior import HiddenPosterior
from app.families.hidden_state.report import HiddenStateReport, posterior_report
from app.families.shared.document import FamilyDocument, Proposal
from app.schemas.base import LARGEST, Document, FieldError, Name, Number, Positive
from app.settings import limits

_ASYMMETRY = 1e-9
"""Allowed between the two copies of a correlation: rounding passes, and a slip does not."""
_LEAST_EIGENVALUE = 1e-12
"""Of the correlation matrix. Below it, rounding decides whether the matrix has an inverse."""


def _check_size(values: Sequence[object], field: str) -> None:
    if len(values) > limits().max_channels:
        raise FieldError(f"Give at most {limits().max_channels} channels.", field)


def _check_square(matrix: list[list[float]], size: int, *path: str | int) -> None:
    if len(matrix) != size or any(len(row) != size for row in matrix):
        raise FieldError(f"Give {size} rows of {size} numbers, to match `mean`.", *path)


class StateReadings(Document):
    """The normal law of a reading in one state; of its residual, under an autoregression."""

    mean: Annotated[list[Number], Field(min_length=1)]
    """In the order of `channels`."""
    covariance: list[list[Number]]
    """Symmetric and positive definite."""

    @model_validator(mode="after")
    def _is_a_covariance(self) -> Self:
        _check_size(self.mean, "mean")
        _check_square(self.covariance, len(self.mean), "covariance")
        matrix = np.array(self.covariance)
        if np.diag(matrix).min() < 1 / LARGEST:
            raise FieldError(
                "The covariance is not positive definite: each variance on its diagonal must be "
                f"at least {1 / LARGEST:g}. Give a constant channel any positive variance, the "
                "same in both states.",
                "covariance",
            )
        sds = np.sqrt(np.diag(matrix))
        correlation = matrix / np.outer(sds, sds)
        if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
            message = "The covariance is not symmetric. Make each row equal its column."
            raise FieldError(message, "covariance")
        if np.linalg.eigvalsh((correlation + correlation.T) / 2)[0] < _LEAST_EIGENVALUE:
            raise FieldError(
                "The covariance is not positive definite. Keep correlations between -1 and 1, and "
                "leave out a channel that repeats others; or fit the model, which handles that.",
                "covariance",
            )
        return self


class SuddenFailure(Document):
    """The age at sudden failure. Its survival is exp(-(age / scale) ** shape)."""

    distribution: Literal["weibull"] = "weibull"
    shape: Annotated[float, Field(strict=True, ge=SHAPE_RANGE[0], le=SHAPE_RANGE[1])]
    scale: Positive

    def build(self) -> WeibullHazard:
        return WeibullHazard(self.shape, self.scale)


class AutoregressionDocument(Document):
    """What earlier readings predict of the next. The states describe what is left over."""

    mean: Annotated[list[Number], Field(min_length=1)]
    """Taken off every reading first."""
    coefficients: Annotated[list[list[list[Number]]], Field(min_length=1)]
    """A matrix for each lag, the latest first. A row is the channel that is predicted."""
    interval: Positive | None = None
    """The time that one lag stands for; a longer gap counts as skipped readings. Without it,
    a lag is one reading, whenever that was taken."""

    @model_validator(mode="after")
    def _matrices_match_the_mean(self) -> Self:
        _check_size(self.mean, "mean")
        if len(self.coefficients) * len(self.mean) > limits().max_channels:
            message = f"Keep lags times channels at or under {limits().max_channels}."
            raise FieldError(message, "coefficients")
        for lag, matrix in enumerate(self.coefficients):
            _check_square(matrix, len(self.mean), "coefficients", lag)
        return self

    def build(self) -> Autoregression:
        return Autoregression(np.array(self.mean), np.hstack(self.coefficients), self.interval)


class HiddenStateDocument(FamilyDocument):
    """A part that turns unhealthy unseen and then fails, or fails suddenly.

    It forecasts once it has both rates and both states. Fitting needs only `channels`.
    """

    family: Literal["hidden_state"]
    channels: Annotated[list[Name], Field(min_length=1)]
    """The keys of an observation's `values`. An observation may leave some out."""
    onset_rate: Positive | None = None
    """The rate at which a healthy part turns unhealthy."""
    failure_rate: Positive | None = None
    """The rate at which an unhealthy part fails."""
    healthy: StateReadings | None = None
    unhealthy: StateReadings | None = None
    sudden: SuddenFailure | None = None
    """Without it, the part fails only by degradation."""
    autoregression: AutoregressionDocument | None = None
    """Without it, readings are independent given the state."""
    max_autoregression_order: Annotated[int, Field(strict=True, ge=0, le=16)] | None = None
    """The most lags that fitting tries; 4 by default. With 0 it fits no autoregression."""

    @model_validator(mode="after")
    def _parts_match_the_channels(self) -> Self:
        size = len(self.channels)
        _check_size(self.channels, "channels")
        for index, name in enumerate(self.channels):
            if name in self.channels[:index]:
                raise FieldError(f"{name!r} is listed twice. List it once.", "channels", index)
        for field in ("healthy", "unhealthy", "autoregression"):
            part = getattr(self, field)
            if part and len(part.mean) != size:
                raise FieldError(f"Give one number for each of the {size} channels.", field, "mean")
        return self

    @classmethod
    def warm_up_examples(cls) -> Sequence[Self]:
        example = {
            "family": "hidden_state",
            "clock": {"kind": "usage", "unit": "hours"},
            "channels": ["iron"],
            "onset_rate": 0.1,
            "failure_rate": 0.5,
            "healthy": {"mean": [0.0], "covariance": [[1.0]]},
            "unhealthy": {"mean": [2.0], "covariance": [[1.0]]},
            "costs": {"planned": 1, "failure": 10, "inspection_interval": 1},
        }
        return [cls.model_validate(example)]

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(self.channels)

    @property
    def mode_names(self) -> tuple[str, ...]:
        return MODES

    @property
    def has_prior(self) -> bool:
        return bool(self.onset_rate and self.failure_rate and self.healthy and self.unhealthy)

    @property
    def thresholds(self) -> tuple[float | None, ...]:
        return (None,) * len(self.channels)

    def family_model(self) -> HiddenStateModel:
        if not (self.onset_rate and self.failure_rate and self.healthy and self.unhealthy):
            return HiddenStateModel(None, self.horizon, len(self.channels))
        means = np.array([self.healthy.mean, self.unhealthy.mean])
        covariances = np.array([self.healthy.covariance, self.unhealthy.covariance])
        emissions = Emissions(means, (covariances + covariances.transpose(0, 2, 1)) / 2)
        sudden = self.sudden.build() if self.sudden else None
        failures = FailureProcess(self.onset_rate, self.failure_rate, sudden)
        given = self.autoregression
        lags = given.build() if given else Autoregression.absent(len(self.channels))
        return HiddenStateModel(Parameters(failures, emissions, lags), self.horizon)

    def family_report(self, posterior: HiddenPosterior) -> HiddenStateReport:
        return posterior_report(posterior)

    def family_fit(self, histories: Sequence[History], progress: Progress) -> Proposal:
        max_order = self.max_autoregression_order
        sudden = self.sudden.build() if self.sudden else None
        options = HiddenFitOptions(max_order, limits().max_channels, self.failure_rate, sudden)
        fitted = fit_hidden_state(
            list(map(until_restored, histories)), self.channels, options, progress
        )
        try:
            document = self.model_validate(self.model_dump() | _fields_of(fitted.parameters))
        except ValidationError as error:
            field = ".".join(map(str, error.errors()[0]["loc"]))
            raise FitError(
                f"The fitted `{field}` is beyond what a model can hold. Give times and readings "
                "in units that bring them nearer to 1."
            ) from error
        diagnostics: dict[str, JsonValue] = {
            "log_likelihood": list(fitted.run.log_likelihoods),
            "converged": fitted.run.converged,
            "iterations": len(fitted.run.log_likelihoods) - 1,
            "endings": dict(fitted.endings),
            "autoregression_order": fitted.parameters.autoregression.order,
            "orders_tried": [
                {"order": order, "bic_change": change}
                for order, change in fitted.bic_changes.items()
            ],
            "unused_channels": list(fitted.unused_channels),
        }
        return Proposal(document, diagnostics, fitted.warnings)


def _fields_of(parameters: Parameters) -> dict[str, object]:
    emissions, lags = parameters.emissions, parameters.autoregression
    healthy, unhealthy = (
        {"mean": mean.tolist(), "covariance": covariance.tolist()}
        for mean, covariance in zip(emissions.means, emissions.covariances, strict=True)
    )
    autoregression = None
    if lags.order:
        autoregression = {
            "mean": lags.mean.tolist(),
            "coefficients": [block.tolist() for block in np.hsplit(lags.coefficients, lags.order)],
            "interval": lags.interval,
        }
    states = {"healthy": healthy, "unhealthy": unhealthy, "autoregression": autoregression}
    return asdict(parameters.failures) | states
