"""Renewal cycles where readings are noisy, and the rule is applied to the filtered level.

A reading is the level plus an independent normal error. The filtered level is the mean of a Kalman
filter whose state is the level and the uncertain rates and offsets. It starts from the prior that
the family gives a new component, whatever law the paths are drawn from. This module lays that out
for `filtered_kernel`, which has the method.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from app.core.advice.costs import Costs
from app.core.passage.policy.filtered_kernel import run_filtered_policy
from app.core.passage.policy.kalman import FilterModel, RateTable
from app.core.passage.simulation.sampler import Paths, Sampler
from app.core.support.arrays import Floats

_MOST_READINGS = 500
"""In a mean life, or in the age so far if that is longer. More are pooled, which bounds the work.
A judgement: `benchmarks.noisy_policy` has a case with ten times as many."""
_FLAT = 1e4
"""A flat prior is taken as a normal one with this many times the variance that would be left after
a reading at each end of a life. More would cost digits in the filter's update."""
_TABLE = np.linspace(-12, 12, 1201)
"""Where a `RatePrior` is tabulated, in about the sds of the log of the rate."""


@dataclass(frozen=True)
class RatePrior:
    """The prior of a single positive rate, of which a `LevelFilter` has only two moments."""

    variation: float
    """Its sd over its mean."""
    scale: float
    """The sd of the filter's one u."""
    log_density: Callable[[Floats], Floats]
    """Of the log of the rate over its mean, up to a constant."""

    def table(self) -> RateTable:
        logs = _TABLE * min(self.variation, 1.0)
        return RateTable(self.variation, self.scale, float(logs[-1]), self.log_density(logs) - logs)


@dataclass(frozen=True)
class LevelFilter:
    """What the filter believes of a new component. The level rises, as in a `Passage`.

    A ratio is a variance over that of the diffusion in a unit of the clock. The rates and then the
    offsets have the prior `mean + factor @ u + flat @ w`, where each u has the ratio 1 and each w
    is flat.
    """

    noise_ratio: float
    """Of a reading's error. It is positive."""
    initial_ratio: float | None
    """Of the initial level. None if only the readings tell of it."""
    mean: Floats
    factor: Floats
    flat: Floats
    typical_load: Floats
    """Stands for the loads within a leap."""
    inflation: float = 1.0
    """The variance of the problem's draws, over the variance that these ratios refer to."""
    rate_prior: RatePrior | None = None


@dataclass(frozen=True)
class Inspections:
    """The readings of a cycle. The first entry is the installation, and the last the horizon."""

    clocks: Floats
    due_clocks: Floats
    """When a replacement that is ordered at each would be made."""
    pooled: Floats
    """How many readings each stands for. Its error is that of their mean."""
    life_clock: float
    """The clock at the end of a mean life."""

    @classmethod
    def of(cls, sampler: Sampler, costs: Costs, life: float) -> "Inspections":
        interval, horizon = max(costs.inspection_interval, 1e-12 * life), sampler.horizon
        steps, age = [0.0], 0.0
        while age < horizon:
            steps.append(float(math.ceil(max(life, age) / (_MOST_READINGS * interval))))
            age += steps[-1] * interval
        ages = np.cumsum(steps) * interval
        ages[-1] = horizon
        due = np.append(0.0, ages[1:] + costs.lead_time)
        clocks, due_clocks = (sampler.clocks(np.minimum(each, horizon)) for each in (ages, due))
        return cls(clocks, due_clocks, np.array(steps), float(sampler.clocks(np.array([life]))[0]))

    @property
    def in_a_life(self) -> int:
        return int(np.searchsorted(self.clocks, self.life_clock))


def filtered_cycles(
    sampler: Sampler,
    level_filter: LevelFilter,
    inspections: Inspections,
    paths: Paths,
    levels: Floats,
    rng: Generator,
) -> Floats:
    """Each cycle's length and risk, (2, paths, levels), along traces that begin at new."""
    signal = sampler.problem.signal
    draws = signal.draw(paths.statistics.normals[:, : signal.dimension])
    deviations = np.hstack([draws.rates, draws.offsets]) - level_filter.mean
    traces = paths.ends.trace_starts, paths.variances, paths.gaps, paths.trace
    model = _model(sampler, level_filter, inspections)
    cycles = run_filtered_policy(*traces, np.ascontiguousarray(deviations), levels, model, rng)
    ended = cycles[0] < inspections.clocks[-1]
    cycles[0] = np.where(ended, sampler.problem.time_scale.inverse(cycles[0]), sampler.horizon)
    return cycles


def _model(sampler: Sampler, given: LevelFilter, inspections: Inspections) -> FilterModel:
    span, initial = max(inspections.life_clock, 1e-100), given.initial_ratio
    flat_ratio = _FLAT * (span + given.noise_ratio)
    random = sampler.problem.outlook.is_random
    loads = np.eye(given.typical_load.size) if random else sampler.known.loads
    table = given.rate_prior.table() if given.rate_prior else RateTable(0.0, 0.0, 0.0, np.empty(0))
    return FilterModel(
        inspections.clocks,
        inspections.due_clocks,
        noise_ratios=given.noise_ratio / np.maximum(inspections.pooled, 1),
        initial_ratio=float(flat_ratio if initial is None else initial),
        initial_spread=float(initial or 0.0),
        inflation=float(given.inflation),
        factor=np.ascontiguousarray(np.hstack([given.factor, given.flat * flat_ratio**0.5 / span])),
        loads=np.ascontiguousarray(np.vstack([loads, given.typical_load])),
        rate_table=table,
    )
