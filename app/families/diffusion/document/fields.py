"""The fields of a `diffusion` document, and the rules across them."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import block_diag

from app.core.errors import ModelError
from app.core.support.arrays import Floats
from app.core.support.words import listed
from app.families.diffusion.document.effects import EffectDocument
from app.families.diffusion.document.parts import (
    CalibrationDocument,
    DiffusionSignal,
    MeasurementNoise,
    PositivePrior,
    RateCorrelation,
    Rates,
    Severity,
    TimeScaleDocument,
    TransformDocument,
    normal_of,
)
from app.families.diffusion.effects import TemperatureScale
from app.families.diffusion.model import DiffusionModel
from app.families.shared.document import FamilyDocument
from app.families.shared.environment import EnvironmentDocument
from app.schemas.base import FieldError, Flag, Name, Number
from app.schemas.priors import KnownOrInverseGamma, KnownOrNormal, NormalPrior
from app.settings import limits


class DiffusionFields(FamilyDocument):
    family: Literal["diffusion"]
    signal: DiffusionSignal = DiffusionSignal()
    channels: list[Name] | None = None
    """Sensors beside the signal: keys of an observation's `values`. They are stored and charted,
    and no forecast uses them."""
    conditions: list[Name] | None = None
    """Keys of `values` that tell how the part is run, such as its load."""
    attributes: Annotated[list[Name], Field(max_length=100)] | None = None
    """The attributes that a fit considers. By default, all that the components have."""
    temperatures: dict[Name, TemperatureScale] | None = None
    """For a fit: the attributes and conditions that are temperatures, each with its scale. Any
    other is taken for one if its name says so."""
    effects: Annotated[dict[Name, EffectDocument], Field(max_length=100)] | None = None
    """Factors on all the rates, by the name of a condition, or else of an attribute."""
    variance_power: Annotated[Number, Field(ge=0, le=2)] | None = None
    """The attributes' factor multiplies `variance` too, to this power. By default 0."""
    environment: EnvironmentDocument | None = None
    """Without it there is one state."""
    rates: Rates | None = None
    """The drift of the signal, with its own sign: one value, or with an environment one for each
    state. Without it, the flat prior."""
    rate_correlation: RateCorrelation | None = None
    """The prior correlation of the rates: one for every pair, or a matrix in the states' order."""
    offsets: dict[Name, KnownOrNormal] | None = None
    """What each state adds to the signal while it lasts. A state left out adds nothing."""
    severity: Severity | None = None
    """Rates and offsets that follow the states' severities, in place of `rates` and `offsets`."""
    variance: KnownOrInverseGamma | None = None
    """The variance that the signal gains in a unit of time. Without it, the flat prior."""
    measurement_noise: MeasurementNoise | None = None
    transform: TransformDocument | None = None
    """Rates, offsets, variance and noise are then those of the transformed signal."""
    time_scale: TimeScaleDocument | None = None
    """Rates and variance are then for a unit of this scale."""
    absorbing_barrier: Flag | None = None
    """Whether to learn, too, from the signal's not having touched the threshold between readings.
    For one rate, a known threshold and readings without noise."""
    calibration: CalibrationDocument | None = None
    choose_shape: Flag | None = None
    """Whether a fit chooses `transform` and `time_scale`. By default, if neither is given."""
    choose_prior: Flag | None = None
    """Whether a fit chooses among the normal, gamma, lognormal and Weibull priors on a single
    rate. By default, if `rates` is not given."""

    @abstractmethod
    def family_model(self) -> DiffusionModel: ...

    @property
    def has_signal(self) -> bool:
        return True

    @property
    def channel_names(self) -> tuple[str, ...]:
        return (*(self.channels or ()), *self.condition_names)

    @property
    def condition_names(self) -> tuple[str, ...]:
        return tuple(self.conditions or ())

    @property
    def attribute_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(self.attributes or ()), *self._acting_attributes]))

    @property
    def _acting_attributes(self) -> list[str]:
        return [name for name in self.effects or () if name not in self.condition_names]

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.environment.state_names if self.environment else ()

    def lists_transition(self, source: str, to: str) -> bool:
        return self.environment is None or self.environment.lists_transition(source, to)

    @property
    def column_names(self) -> tuple[str, ...]:
        return self.environment.column_names if self.environment else ("steady",)

    @property
    def correlation(self) -> Floats:
        """`rate_correlation` as a matrix."""
        if isinstance(self.rate_correlation, list):
            return np.array(self.rate_correlation, dtype=float)
        count = len(self.column_names)
        return np.where(np.eye(count, dtype=bool), 1.0, self.rate_correlation or 0.0)

    @property
    def severity_basis(self) -> Floats:
        """The rates and offsets that a unit of slope, of intercept and of offset each give."""
        assert self.severity is not None
        levels = np.array([self.severity.levels[name] for name in self.column_names])
        rates = np.column_stack([levels, np.ones_like(levels)])
        return np.asarray(block_diag(rates, levels[:, None]))

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        if len(self.channel_names) > (most := limits().max_channels):
            raise FieldError(f"Give at most {most} channels and conditions.", "channels")
        lists = {
            "conditions": self.condition_names,
            "channels": self.channel_names,
            "attributes": self.attributes or (),
        }
        for field, names in lists.items():
            if twice := [name for place, name in enumerate(names) if name in names[:place]]:
                raise FieldError(f"{twice[0]!r} is listed twice. List it once.", field)
        return self

    @model_validator(mode="after")
    def _effects_have_something_to_act_on(self) -> Self:
        for name, effect in (self.effects or {}).items():
            if name in self.condition_names:
                if effect.kind == "labels":
                    raise FieldError("A condition is a number. Give a curve.", "effects", name)
                if isinstance(effect.coefficient, NormalPrior):
                    raise FieldError(
                        "For a condition, give a number.", "effects", name, "coefficient"
                    )
            elif name in (self.channels or ()):
                raise FieldError(
                    f"'{name}' is a channel. To let it drive the rate, move it to `conditions`.",
                    "effects",
                    name,
                )
            elif self.variance is None or (self.rates is None and self.severity is None):
                raise FieldError(
                    f"The attribute '{name}' shifts a prior, so give `rates` and `variance`. If it "
                    "is logged with the readings, list it in `conditions`.",
                    "effects",
                    name,
                )
        return self

    @model_validator(mode="after")
    def _tables_match_the_environment(self) -> Self:
        if self.environment is None:
            for name in ("offsets", "severity", "rate_correlation"):
                if getattr(self, name) not in (None, {}):
                    raise FieldError(f"Add an `environment`, or leave out `{name}`.", name)
            if isinstance(self.rates, dict):
                raise FieldError(
                    "Without an `environment`, give one rate: a number, `mean` and `sd`, or "
                    "`distribution`, `shape` and `scale`.",
                    "rates",
                )
            return self
        self.environment.check_clock(self.clock)
        if self.offsets and not self.state_names:
            raise FieldError("A covariate profile has no states to jump between.", "offsets")
        if self.severity is not None:
            if not self.state_names:
                raise FieldError("With a covariate profile, give `rates`.", "severity")
            for name in ("rates", "offsets", "rate_correlation"):
                if getattr(self, name) is not None:
                    raise FieldError(f"Give `severity` or `{name}`, not both.", name)
            self._check_keys(self.severity.levels, "severity", "levels")
        if isinstance(self.rates, dict):
            self._check_keys(self.rates, "rates")
        elif self.rates is not None:
            raise FieldError(f"Give a rate for each of {self._listed}.", "rates")
        self._check_keys(dict.fromkeys(self.column_names) | (self.offsets or {}), "offsets")
        return self

    @model_validator(mode="after")
    def _correlation_is_possible(self) -> Self:
        if self.rate_correlation is None:
            return self
        count = len(self.column_names)
        if self.rates is None:
            raise FieldError("Give `rates`, or leave this out.", "rate_correlation")
        if isinstance(self.rate_correlation, list) and (
            [len(row) for row in self.rate_correlation] != [count] * count
        ):
            raise FieldError(f"Give a row and a column for {self._listed}.", "rate_correlation")
        matrix = self.correlation
        if np.any(matrix != matrix.T) or np.any(np.diag(matrix) != 1):
            raise FieldError("Give a symmetric matrix with 1 on its diagonal.", "rate_correlation")
        if np.linalg.eigvalsh(matrix)[0] < -1e-9:
            raise FieldError(
                "No rates can have these correlations. Move them towards 0.", "rate_correlation"
            )
        return self

    @model_validator(mode="after")
    def _sds_have_a_variance_to_refer_to(self) -> Self:
        if self.variance is not None:
            return self
        if any(
            isinstance(value, NormalPrior | PositivePrior) for value in self._conjugate_values()
        ):
            raise FieldError(
                "The other priors need `variance`. Give it, or for the flat prior leave them out "
                "too.",
                "variance",
            )
        if self.measurement_noise and self.measurement_noise.sd:
            raise FieldError(
                "Without `variance`, give the noise as `variance_ratio`.", "measurement_noise", "sd"
            )
        return self

    @model_validator(mode="after")
    def _quadrature_has_what_it_needs(self) -> Self:
        if isinstance(self.rates, PositivePrior) and self.signal.sign is None:
            raise FieldError(
                "This prior is on the rate's size, so give `direction` or `initial`.",
                "signal",
                "direction",
            )
        if self.absorbing_barrier and (
            self.environment
            or self.measurement_noise
            or not isinstance(self.signal.threshold, float)
        ):
            raise FieldError(
                "This needs a number for `signal.threshold`, and neither `environment` nor "
                "`measurement_noise`. Change those, or leave this out.",
                "absorbing_barrier",
            )
        return self

    @model_validator(mode="after")
    def _transform_takes_the_levels(self) -> Self:
        for name in ("initial", "threshold"):
            value = getattr(self.signal, name)
            if self.transform is not None and value is not None:
                try:
                    self.transform.build()(normal_of(value).mean)
                except ModelError as error:
                    raise FieldError(str(error), "signal", name) from None
        return self

    @property
    def _listed(self) -> str:
        return listed(self.column_names)

    def _check_keys(self, table: Mapping[str, object], *path: str) -> None:
        for name in table:
            if name not in self.column_names:
                raise FieldError(f"'{name}' is unknown. Use {self._listed}.", *path, name)
        for name in self.column_names:
            if name not in table:
                raise FieldError(f"Give a value for '{name}'.", *path, name)

    def _conjugate_values(self) -> Iterator[object]:
        yield self.signal.initial
        yield from self.rates.values() if isinstance(self.rates, dict) else [self.rates]
        yield from (self.offsets or {}).values()
        if self.severity is not None:
            yield from (self.severity.slope, self.severity.intercept, self.severity.offset)
