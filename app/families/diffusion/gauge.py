"""What a diffusion prior tells the screening of readings."""

from dataclasses import replace
from math import nan

import numpy as np

from app.core.gauge import PRIOR_SDS, Gauge, Sensor
from app.core.stats.conjugate import mean_variance
from app.families.diffusion.prior import FLAT_VARIANCE, Normal, SignalPrior
from app.families.diffusion.transform import BoxCox

_EFFECTS = 10.0
"""Attributes and conditions may multiply the rates by this much, for all the screening knows."""


def gauge_of(prior: SignalPrior, switches: bool, has_effects: bool) -> Gauge:
    """`switches`: whether the model has several states."""
    threshold, initial = prior.threshold or Normal(nan), prior.initial or Normal(nan)
    sensor = Sensor(
        threshold.mean,
        prior.sign or 0.0,
        initial.mean,
        prior.transformed(initial).sd if prior.initial else 0.0,
        fails=threshold.sd == 0,
    )
    variance = 0.0 if prior.variance == FLAT_VARIANCE else mean_variance(prior.variance)
    coefficients, factor = prior.coefficients, _EFFECTS if has_effects else 1.0
    flat = bool(coefficients.flat.size)
    margins = PRIOR_SDS * np.sqrt(variance) * np.linalg.norm(coefficients.factor, axis=1)
    lows, means, highs = (np.split(coefficients.mean + k * margins, 2) for k in (-1, 0, 1))
    sensor = replace(
        sensor,
        noise_sd=float(np.sqrt(prior.noise_ratio * variance)),
        variance=variance * prior.calibration.long_run_ratio * factor,
        slack=float(highs[1].max() - lows[1].min()),
        rests=switches and prior.noise_ratio == 0,
    )
    if not flat:
        low, high = float(lows[0].min()), float(highs[0].max())
        low, high = min(low * factor, low / factor), max(high * factor, high / factor)
        sensor = replace(sensor, rates=(low, float(means[0].mean()), high))
    return Gauge(
        (sensor,),
        prior.transform if isinstance(prior.transform, BoxCox) else None,
        prior.time_scale,
        uncorrected=switches and flat,
        splice="start" if prior.threshold and not threshold.sd else "end",
    )
