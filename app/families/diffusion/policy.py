"""The replacement level of a diffusion model, in the signal's own units.

The rule is applied to the filtered level: the posterior mean of the true level at the latest
reading. Where readings are exact, that is the reading itself.
"""

from dataclasses import replace

import numpy as np

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.environment.load_path import LoadPath
from app.core.environment.outlook import Outlook
from app.core.errors import ModelError
from app.core.passage import threshold_costs
from app.core.passage.policy.filtered import LevelFilter, RatePrior
from app.core.passage.problem import Passage
from app.core.stats.conjugate import mean_variance
from app.families.diffusion.inference.parameters import DiffusionLaw
from app.families.diffusion.prior import SignalPrior


def threshold_policy(
    prior: SignalPrior,
    new: DiffusionLaw,
    now: DiffusionLaw | None,
    outlook: Outlook,
    costs: Costs,
    horizon: float,
) -> ThresholdPolicy:
    """`new` is the part's law from new, and `now` its law at its latest reading, if it has one."""
    if new.mean_gap <= 0:
        raise ModelError(
            "The signal starts at or past the threshold, so no level can be chosen. Correct "
            "the first reading or the threshold."
        )
    problem = Passage(new, LoadPath.empty(new.load.size), outlook, time_scale=prior.time_scale)
    noisy, start = prior.noise_ratio > 0, new.filtered.level
    found = threshold_costs(problem, costs, horizon, _level_filter(prior, new) if noisy else None)
    level = None if now is None else _filtered_level(now)
    risen = None if level is None else new.sign * (level - start)
    policy = found.policy(lambda rises: prior.transform.inverse(start + new.sign * rises), risen)
    if level is None or not noisy:
        return policy
    return replace(policy, filtered_level=float(prior.transform.inverse(level)))


def _filtered_level(law: DiffusionLaw) -> float:
    error = law.filtered.error
    return law.filtered.level - float(error[-1] - error[:-1] @ law.parameters.mean)


def _level_filter(prior: SignalPrior, new: DiffusionLaw) -> LevelFilter:
    """The filter of `inference.readings` and the regression on its rows, as one Kalman filter."""
    coefficients, calibration = prior.coefficients, prior.calibration
    scales = new.sign * np.repeat([new.rate_factor, 1.0], new.load.size)
    rate_prior = None
    if rate := prior.positive_rate:
        scale = (calibration.long_run_ratio * mean_variance(prior.variance)) ** 0.5
        rate_prior = RatePrior(rate.variation, float(scale), rate.log_density)
    return LevelFilter(
        prior.noise_ratio,
        _initial_ratio(prior, new.filtered.level),
        scales * coefficients.mean,
        scales[:, None] * coefficients.factor / calibration.long_run_ratio**0.5,
        scales[:, None] * coefficients.flat,
        new.load,
        inflation=calibration.long_run_ratio * calibration.sd_factor**2,
        rate_prior=rate_prior,
    )


def _initial_ratio(prior: SignalPrior, start: float) -> float | None:
    """A `start` other than the prior's came from a reading at installation, which overrides it."""
    if prior.initial is None:
        return None
    initial = prior.transformed(prior.initial)
    if start != initial.mean:
        return prior.noise_ratio
    return initial.sd**2 / mean_variance(prior.variance) if initial.sd else 0.0
