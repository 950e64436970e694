"""The `diffusion` model document, and the prior that it describes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from app.core.environment.kinds.markov import MarkovEnvironment
from app.core.history import History
from app.core.model import Progress
from app.core.stats.conjugate import (
    CoefficientPrior,
    InverseGamma,
    Variance,
    correlated_root,
    mean_variance,
)
from app.core.support.arrays import Floats
from app.core.time_scale import TimeScale
from app.families.diffusion.conditions import ConditionEffects
from app.families.diffusion.document.fields import DiffusionFields
from app.families.diffusion.document.fitted import propose
from app.families.diffusion.document.parts import PositivePrior, normal_of
from app.families.diffusion.effects import AttributeEffects, NumberEffect
from app.families.diffusion.model import DiffusionModel
from app.families.diffusion.posterior import DiffusionPosterior
from app.families.diffusion.prior import FLAT_VARIANCE, Calibration, SignalPrior
from app.families.diffusion.report import DiffusionReport, report_posterior
from app.families.diffusion.transform import Identity
from app.families.shared.document import Proposal
from app.schemas.priors import InverseGammaPrior, NormalPrior


class DiffusionDocument(DiffusionFields):
    """A signal that drifts at a rate set by its environment, diffuses, and fails at a threshold."""

    @classmethod
    def warm_up_examples(cls) -> Sequence[Self]:
        steady = {
            "family": "diffusion",
            "clock": {"kind": "usage", "unit": "hours"},
            "signal": {"initial": 0, "threshold": 100},
            "rates": {"mean": 1, "sd": 0.1},
            "variance": {"shape": 10, "scale": 9},
            "costs": {"planned": 1, "failure": 10, "inspection_interval": 5},
        }
        switching = [
            steady
            | {
                "environment": {
                    "kind": "markov",
                    "states": ["light", "heavy"],
                    "transitions": [
                        {"from": "light", "to": "heavy", "rate": {"shape": 9, "scale": rate / 9}},
                        {"from": "heavy", "to": "light", "rate": rate},
                    ],
                },
                "rates": {"light": {"mean": 0.8, "sd": 0.1}, "heavy": 1.2},
                "offsets": {"heavy": 1},
            }
            for rate in (0.02, 20.0)
        ]
        noisy = steady | {"measurement_noise": {"sd": 2}}
        return [cls.model_validate(example) for example in (steady, noisy, *switching)]

    def family_model(self) -> DiffusionModel:
        given = self.environment
        environment = given.build(self.clock) if given else MarkovEnvironment.steady()
        effects = {name: effect.build() for name, effect in (self.effects or {}).items()}
        fixed = {name: each for name, each in effects.items() if name not in self.condition_names}
        logged = {
            name: each
            for name, each in effects.items()
            if name not in fixed and isinstance(each, NumberEffect)
        }
        return DiffusionModel(
            _prior(self),
            environment,
            self.column_names,
            self.horizon,
            AttributeEffects(fixed, self.variance_power or 0.0),
            ConditionEffects(self.condition_names, logged),
        )

    def family_report(self, posterior: DiffusionPosterior) -> DiffusionReport:
        basis = self.severity_basis if self.severity else None
        offsets = self.offsets or ()
        return report_posterior(posterior, self.environment, offsets, basis, bool(self.effects))

    def family_fit(self, histories: Sequence[History], progress: Progress) -> Proposal:
        return propose(self, histories, progress)

    @property
    def has_prior(self) -> bool:
        return self.rates is not None or self.severity is not None

    @property
    def thresholds(self) -> tuple[float | None, ...]:
        threshold = self.signal.threshold
        own = None if threshold is None else normal_of(threshold).mean
        return (own, *(None for _ in self.channel_names))

    @property
    def value_range(self) -> tuple[float, float]:
        return self.transform.build().value_range if self.transform else super().value_range


def _prior(document: DiffusionFields) -> SignalPrior:
    signal, given = document.signal, document.variance
    variance = (
        InverseGamma(given.shape, given.scale)
        if isinstance(given, InverseGammaPrior)
        else given or FLAT_VARIANCE
    )
    mean, root = _mean_and_root(document)
    coefficients = CoefficientPrior.normal(mean, root, variance)
    columns = len(document.column_names)
    if document.rates is None and document.severity is None:
        coefficients = replace(coefficients, flat=np.eye(2 * columns, columns))
    return SignalPrior(
        coefficients,
        variance,
        threshold=None if signal.threshold is None else normal_of(signal.threshold),
        initial=None if signal.initial is None else normal_of(signal.initial),
        sign=signal.sign or _clear_sign(mean[:columns], np.linalg.norm(root[:columns], axis=1)),
        noise_ratio=_noise_ratio(document, variance),
        transform=document.transform.build() if document.transform else Identity(),
        time_scale=document.time_scale.build() if document.time_scale else TimeScale(),
        calibration=document.calibration.build() if document.calibration else Calibration(),
        positive_rate=document.rates.build() if isinstance(document.rates, PositivePrior) else None,
        absorbing_barrier=bool(document.absorbing_barrier),
    )


def _mean_and_root(document: DiffusionFields) -> tuple[Floats, Floats]:
    """The mean of the rates and offsets, and a square root of their covariance."""
    names, severity, given = document.column_names, document.severity, document.rates
    if severity is not None:
        basis = document.severity_basis
        means, sds = _moments([severity.slope, severity.intercept, severity.offset])
        return basis @ means, basis * sds
    if isinstance(given, PositivePrior):
        law = given.build()
        mean = np.array([(document.signal.sign or 1.0) * law.mean, 0.0])
        return mean, mean[:, None] * law.variation
    rates = [given[name] if isinstance(given, dict) else given or 0.0 for name in names]
    means, sds = _moments(rates + [(document.offsets or {}).get(name, 0.0) for name in names])
    return means, correlated_root(sds, block_diag(document.correlation, np.eye(len(names))))


def _moments(values: list[float | NormalPrior]) -> tuple[Floats, Floats]:
    normals = [normal_of(value) for value in values]
    return np.array([each.mean for each in normals]), np.array([each.sd for each in normals])


def _clear_sign(rates: Floats, sds: Floats) -> float | None:
    """The way that the rates point, if they agree and at least one is clearly not 0."""
    for sign in (1.0, -1.0):
        if np.all(sign * rates >= 0) and np.any(sign * rates > sds):
            return sign
    return None


def _noise_ratio(document: DiffusionFields, variance: Variance) -> float:
    noise = document.measurement_noise
    if noise is None:
        return 0.0
    return noise.sd**2 / mean_variance(variance) if noise.sd else noise.variance_ratio or 0.0
