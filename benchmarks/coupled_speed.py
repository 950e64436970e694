"""A three-member forecast against small-step NumPy, and how the search for levels scales."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from app.core.life.residual_life import ResidualLife
from app.core.model import Situation
from app.core.support.arrays import Floats
from app.families.coupled.fit.procedure import fit_system
from app.families.coupled.model import CoupledModel
from benchmarks.harness import Figure, cpu_seconds, report
from tests.oracles.coupled_systems import continuous_system, discrete_system, minimal, plain_fleet
from tests.oracles.resources import peak_megabytes

HORIZON = 150.0
PATHS = 74_000
"""With these, 19 simulations in 20 are within 0.005 everywhere, if their steps add no bias."""
_BIAS = 0.0025


def forecast(model: CoupledModel) -> ResidualLife:
    return model.assume(Situation()).residual_life(HORIZON)


def numpy_lives(model: CoupledModel, step: float, paths: int) -> Floats:
    """Euler steps of known parameters, with a bridge correction and failed paths dropped."""
    rng, members = np.random.default_rng(0), model.members
    system, variances = members.system, members.prior.scale[:, None] * step
    signals, alive = np.tile(members.initial[:, None], paths), np.arange(paths)
    lives, limits = np.full(paths, np.inf), system.thresholds[:, None]
    for tick in range(round(HORIZON / step)):
        levels = system.padded_levels.T[1:-1, :, None]
        exposure = signals if system.continuous else (signals > levels).sum(axis=0, dtype=float)
        moved = signals + (members.prior.rate[:, None] + system.effects @ exposure) * step
        moved += np.sqrt(variances) * rng.standard_normal(signals.shape)
        closeness = (limits - signals) * (limits - moved) / variances
        near = np.flatnonzero((closeness < 10).any(axis=0))
        failed = near[
            (2 * closeness[:, near] < rng.exponential(size=(system.size, near.size))).any(axis=0)
        ]
        signals = moved
        if failed.size:
            lives[alive[failed]] = (tick + 0.5) * step
            signals, alive = np.delete(moved, failed, axis=1), np.delete(alive, failed)
        if alive.size == 0:
            break
    return lives


def _fair_step(model: CoupledModel, life: ResidualLife) -> float:
    """The step whose bias is half the error allowed. Euler's bias is in proportion to its step."""
    coarse = 0.25
    median = life.quantile(0.5)
    assert median is not None
    time = coarse * round(median / coarse)
    bias = abs(np.mean(numpy_lives(model, coarse, PATHS) <= time) - life.cdf(time)[0])
    return float(coarse * _BIAS / bias)


def figures() -> Iterator[Figure]:
    for name, document in (
        ("continuous", continuous_system(known=True)),
        ("discrete", discrete_system(known=True)),
    ):
        model = document.family_model()
        life = forecast(model)
        step = _fair_step(model, life)
        ours = cpu_seconds(partial(forecast, model))
        plain = cpu_seconds(partial(numpy_lives, model, step, PATHS), repeats=1)
        detail = (
            f"{ours:.3f} s at an error of {life.error:.4f}; {plain:.1f} s at a step of {step:.3f}"
        )
        yield Figure(f"Coupled forecast speed-up: {name}", plain / ours, detail, at_least=20)
        memory = peak_megabytes(partial(forecast, model))
        yield Figure(f"Coupled forecast memory, MB: {name}", memory, at_most=200)
    document, seconds, readings = discrete_system(), [], []
    for interval in (0.93, 0.093):
        fleet = plain_fleet(document, 10, interval, seed=0)
        readings.append(sum(one.events.observation_times.size for one in fleet))
        seconds.append(
            cpu_seconds(partial(fit_system, minimal(document).family_model(), fleet), repeats=2)
        )
    detail = (
        f"{seconds[0]:.2f} s for {readings[0]:,} readings; {seconds[1]:.2f} s for {readings[1]:,}"
    )
    yield Figure(
        "Change-point fit: time for ten times the readings",
        seconds[1] / seconds[0],
        detail,
        at_most=12,
    )


if __name__ == "__main__":
    report(figures())
