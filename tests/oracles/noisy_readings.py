"""A plain simulation of replacement at a level, from noisy readings. It shares no code with `app`.

Parts are stepped on a fixed grid of time, with a Brownian bridge for crossings within a step. The
filter is the textbook Kalman filter on the level, the rates and the second state's offset.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import expm

from app.core.support.arrays import Floats

_VAGUE = 1e3
"""The sd that stands for a flat prior."""


@dataclass(frozen=True)
class NoisyCase:
    """All is on the scale on which the signal is straight. By default, a level rises from 0 to 60
    in about 120 hours, and is read every 10 with an error of sd 5."""

    noise: float = 5.0
    rates: tuple[float, ...] = (0.5,)
    rate_sds: tuple[float, ...] = (0.0,)
    lognormal: bool = False
    """Whether a single rate is lognormal, with that mean and sd."""
    switching: tuple[float, float] = (0.0, 0.0)
    """The rates of leaving each of two states."""
    offset: tuple[float, float] = (0.0, 0.0)
    """The mean and sd of the second state's."""
    variance: float = 0.05
    variance_shape: float | None = None
    initial: float = 0.0
    initial_sd: float = 0.0
    threshold: float = 60.0
    threshold_sd: float = 0.0
    logarithm: bool = False
    exponent: float = 1.0
    """Of the time scale."""
    persistence: float = 1.0
    spread: float = 1.0
    failure: float = 10.0
    interval: float = 10.0
    lead_time: float = 2.0
    horizon: float = 400.0
    step: float = 2.0
    """Of the simulation. It divides the interval and the lead time."""

    @property
    def sign(self) -> float:
        return float(np.sign(self.threshold - self.initial))

    def own_units(self, level: float) -> float:
        return float(np.exp(level)) if self.logarithm else level

    def straightened(self, value: float) -> float:
        return float(np.log(value)) if self.logarithm else value

    def document(self) -> dict[str, Any]:
        shape, rates = self.variance_shape, list(map(_prior, self.rates, self.rate_sds))
        fields: dict[str, Any] = {
            "family": "diffusion",
            "clock": {"kind": "usage", "unit": "hours"},
            "horizon": self.horizon,
            "signal": {
                "initial": _prior(self.own_units(self.initial), self.initial_sd),
                "threshold": _prior(self.own_units(self.threshold), self.threshold_sd),
            },
            "rates": rates[0],
            "variance": self.variance,
            "measurement_noise": {"sd": self.noise},
            "time_scale": {"kind": "power", "exponent": self.exponent},
            "calibration": {"persistence": self.persistence, "spread": self.spread},
            "costs": {
                "planned": 1,
                "failure": self.failure,
                "inspection_interval": self.interval,
                "lead_time": self.lead_time,
            },
        }
        if self.exponent == 1:
            del fields["time_scale"]
        if shape:
            fields["variance"] = {"shape": shape, "scale": self.variance * (shape - 1)}
        if self.logarithm:
            fields["transform"] = {"power": 0}
        if self.lognormal:
            median, log_sd = self.lognormal_law
            fields["rates"] = {"distribution": "lognormal", "shape": log_sd, "scale": median}
        if len(rates) == 2:
            edges = zip((("a", "b"), ("b", "a")), self.switching, strict=True)
            transitions = [{"from": a, "to": b, "rate": rate} for (a, b), rate in edges]
            fields["environment"] = {
                "kind": "markov",
                "states": [*"ab"],
                "transitions": transitions,
            }
            fields["rates"] = dict(zip("ab", rates, strict=True))
            fields["offsets"] = {"b": _prior(*self.offset)}
        return fields

    @property
    def lognormal_law(self) -> tuple[float, float]:
        """The median, and the sd of the log."""
        ratio = 1 + (self.rate_sds[0] / self.rates[0]) ** 2
        return self.rates[0] / ratio**0.5, float(np.sqrt(np.log(ratio)))

    @property
    def prior(self) -> tuple[Floats, Floats]:
        """The means and sds of the initial level, the rates and the offset."""
        means = [self.initial, *self.rates, self.offset[0]]
        return np.array(means), np.array([self.initial_sd, *self.rate_sds, self.offset[1]])


def _prior(mean: float, sd: float) -> float | dict[str, float]:
    return {"mean": mean, "sd": sd} if sd else mean


class KalmanFilter:
    """Of many parts at once. Under a lognormal prior the rate gets a flat one here, and the result
    is then reweighted on a grid, which gives the exact posterior mean."""

    def __init__(self, case: NoisyCase) -> None:
        means, sds = case.prior
        sds[0] *= case.persistence**0.5
        sds[1] = _VAGUE if case.lognormal else sds[1]
        self.case, self.mean, self.covariance = case, means[None], np.diag(sds**2)[None]

    def read(self, exposures: Floats, span: float, readings: Floats) -> Floats:
        """The filtered levels. `exposures` has a row for each part, or one for all."""
        case = self.case
        move = np.tile(np.eye(self.mean.shape[1]), (len(exposures), 1, 1))
        move[:, 0, 1:] = exposures
        mean = self.mean + np.eye(self.mean.shape[1])[0] * (exposures * self.mean[:, 1:]).sum(
            axis=1, keepdims=True
        )
        covariance = move @ self.covariance @ move.swapaxes(1, 2)
        covariance[:, 0, 0] += case.persistence * case.variance * span
        gain = covariance[:, 0] / (covariance[:, 0, :1] + case.persistence * case.noise**2)
        self.mean = mean + gain * (readings[:, None] - mean[:, :1])
        self.covariance = covariance - gain[:, :, None] * covariance[:, None, 0]
        return self._under_the_lognormal() if case.lognormal else self.mean[:, 0]

    def _under_the_lognormal(self) -> Floats:
        (median, log_sd), scores = self.case.lognormal_law, np.linspace(-5, 5, 801)
        rates, (covariance, variance) = median * np.exp(log_sd * scores), self.covariance[0, :2, 1]
        seen = np.linspace(self.mean[:, 1].min(), self.mean[:, 1].max(), 400)
        logs = -(scores**2) / 2 - (rates - seen[:, None]) ** 2 / (2 * variance)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        rate = np.interp(self.mean[:, 1], seen, weights @ rates / weights.sum(axis=1))
        return np.asarray(self.mean[:, 0] + covariance / variance * (rate - self.mean[:, 1]))


def _true_parameters(
    case: NoisyCase, parts: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each part's row of `NoisyCase.prior`, and the factor on all its sds."""
    shape, (means, sds) = case.variance_shape, case.prior
    scales = np.sqrt((shape - 1) / rng.gamma(shape, size=parts)) if shape else np.ones(parts)
    sds[1:] *= case.spread
    drawn = means + sds * scales[:, None] * rng.standard_normal((parts, means.size))
    if case.lognormal:
        median, log_sd = case.lognormal_law
        drawn[:, 1] = median * np.exp(log_sd * rng.standard_normal(parts))
    return drawn, scales


def _lives_and_judged(case: NoisyCase, parts: int, filtered: bool) -> tuple[Floats, Floats]:
    """Each part's life, and the level on which it is judged at each reading, turned to rise."""
    rng, states, sign = np.random.default_rng(1), len(case.rates), case.sign
    drawn, scales = _true_parameters(case, parts, rng)
    level, lives, second = drawn[:, 0], np.full(parts, np.inf), np.zeros(parts, dtype=bool)
    threshold = case.threshold + case.threshold_sd * rng.standard_normal(parts)
    variance = case.variance * case.persistence * (case.spread * scales) ** 2
    leaves = (
        1 - expm(np.array([[-1, 1], [1, -1]]) * np.c_[[*case.switching]] * case.step).diagonal()
    )
    kalman, judged, age = KalmanFilter(case), [], 0.0
    while age < case.horizon - case.step / 2 and np.isinf(lives).any():
        began, was_second, in_second = age, second, np.zeros(parts)
        for _ in range(round(case.interval / case.step)):
            span = (age + case.step) ** case.exponent - age**case.exponent
            before = sign * (threshold - level)
            level = level + np.where(second, drawn[:, states], drawn[:, 1]) * span
            level += np.sqrt(variance * span) * rng.standard_normal(parts)
            after = sign * (threshold - level)
            crossed = 2 * before * after < variance * span * rng.standard_exponential(parts)
            new = np.flatnonzero(crossed & np.isinf(lives))
            lives[new] = age + case.step * before[new] / (before[new] + np.abs(after[new]))
            age += case.step
            if states == 2:
                in_second += second * span
                now = second ^ (rng.random(parts) < np.where(second, leaves[1], leaves[0]))
                level, second = level + drawn[:, -1] * (1.0 * now - second), now
                lives[np.isinf(lives) & (sign * (threshold - level) <= 0)] = age
        span = age**case.exponent - began**case.exponent
        exposures = np.array([[span, 0.0]])
        if states == 2:
            exposures = np.column_stack([span - in_second, in_second, 1.0 * second - was_second])
        readings = level + case.noise * scales * rng.standard_normal(parts)
        seen = kalman.read(exposures, span, readings) if filtered else readings
        judged.append((sign * seen).astype(np.float32))
    return lives, np.array(judged)


def plain_cost_rates(case: NoisyCase, levels: Floats, parts: int, filtered: bool = True) -> Floats:
    """Of ordering at the first filtered level, or raw reading, past each straightened level."""
    lives, judged = _lives_and_judged(case, parts, filtered)
    furthest, rates = np.maximum.accumulate(judged), []
    for level in case.sign * levels:
        ordered = ((furthest < level).sum(axis=0) + 1) * case.interval
        replaced = np.minimum(ordered + case.lead_time, case.horizon)
        cost = np.where(lives <= replaced, case.failure, 1.0)
        rates.append(cost.mean() / np.minimum(lives, replaced).mean())
    return np.array(rates)


def cost_errors(case: NoisyCase, level: float, stated: float, parts: int) -> tuple[float, float]:
    """The relative error of a stated cost rate, and the level's cost over the best of 40 others."""
    shares = np.append(1.0, np.linspace(0.8, 1.2, 40))
    levels = case.initial + shares * (case.straightened(level) - case.initial)
    rates = plain_cost_rates(case, levels, parts)
    return stated / rates[0] - 1, rates[0] / rates.min() - 1


KNOWN = NoisyCase()
UNCERTAIN = replace(KNOWN, rate_sds=(0.1,))
TWO_STATES = replace(
    KNOWN, rates=(0.3, 0.9), rate_sds=(0.06, 0.2), switching=(0.02, 0.04), offset=(3, 1), step=0.5
)
CASES = {
    "a known rate": KNOWN,
    "an uncertain rate": UNCERTAIN,
    "two states, with an offset": TWO_STATES,
    "a falling signal": replace(UNCERTAIN, initial=80, threshold=20, rates=(-0.5,), lead_time=0),
    "a logarithm": replace(
        KNOWN,
        logarithm=True,
        threshold=3,
        rates=(0.025,),
        rate_sds=(0.004,),
        variance=2e-4,
        noise=0.15,
    ),
    "a long lead time": replace(UNCERTAIN, lead_time=26),
    "small noise": replace(UNCERTAIN, noise=0.05, variance=0.5),
    "large noise": replace(UNCERTAIN, noise=25),
    "much wandering": replace(KNOWN, variance=4, interval=2, lead_time=0, horizon=300),
    "a costly failure": replace(UNCERTAIN, failure=200),
    "an uncertain variance, start and threshold": replace(
        UNCERTAIN, variance_shape=5, initial_sd=5, threshold_sd=3
    ),
    "a time scale": replace(KNOWN, exponent=2, rates=(4e-3,), rate_sds=(8e-4,), variance=5e-4),
    "a calibration": replace(UNCERTAIN, persistence=4, spread=1.3),
    "a lognormal rate": replace(UNCERTAIN, lognormal=True, rate_sds=(0.25,), horizon=600),
    "a lognormal rate, and large noise": replace(
        UNCERTAIN, lognormal=True, rate_sds=(0.4,), noise=15, horizon=600
    ),
    "5,000 readings in a life": replace(
        KNOWN, interval=0.025, step=0.025, lead_time=0, horizon=140
    ),
    "1,200 switches in a life": replace(
        TWO_STATES, switching=(10, 10), offset=(1, 0.3), step=0.025, horizon=160
    ),
}
