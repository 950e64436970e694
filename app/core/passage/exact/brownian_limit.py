"""The residual life under a Markov chain that mixes many times over within it.

By the central limit theorem for Markov reward processes, the level is then close to one Brownian
motion. With Q the generator, pi its stationary law, D = integral of (exp(Qt) - 1 pi) dt its
deviation matrix, and r the rates,

    drift = pi @ r,    variance = the noise's + 2 sum(pi * f * (D @ f)),    where f = r - drift.

The gap is corrected for the starting state by D @ f. The CDF is the mean of the inverse Gaussian
laws of quasi-Monte Carlo draws of the parameters and of Q. The error of the limit is estimated for
each draw from the terms that it leaves out, in a way that is our own.

Source: Whitt (1992), "Asymptotic formulas for Markov processes with applications to simulation",
Operations Research 40, for the asymptotic variance and bias.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import erfc

from app.core.environment.outlook import GammaRates
from app.core.life.residual_life import ResidualLife
from app.core.passage.exact.mixture import ConditionalCdf, Mixture
from app.core.passage.problem import Passage, SignalDraws, SignalLaw
from app.core.passage.simulation.life import simulated_tail
from app.core.passage.simulation.sampler import checked_draws
from app.core.stats.quasi_monte_carlo import MOST_QMC_RATES, GammaQuantiles, qmc_batch
from app.core.stats.weighted_cdf import BLOCKS
from app.core.support.arrays import Floats

# The most that a small change to a normal law can move its CDF, rounded up. With phi the density:
_PER_SHIFT = 0.5
"""For each standard deviation that the mean moves: max phi(z) = 0.399."""
_PER_SKEWNESS = 0.07
"""For each unit of skewness, by the first Edgeworth term: max |z^2 - 1| phi(z) / 6 = 0.066."""
_PER_VARIANCE = 0.15
"""For a relative change in the variance: max |z| phi(z) / 2 = 0.121."""
_PER_MIXING_TIME = 0.3
"""For the ratio of the chain's mixing time to the life, which stands for all higher terms. This one
is a judgement and not derived: a larger weight sends more forecasts to the simulation."""

# Judgements too. They keep `error` under the 0.005 at which every method aims.
_MOST_BIAS, _MOST_ERROR, _MOST_MEAN_ERROR = 0.003, 0.0045, 0.003
_FEWEST_TRANSITIONS = 1000
"""Within the horizon, at the busiest state's rate. With fewer the limit is not even tried."""
_DRAWS = 1024, 4096, 8192
_LEAST_LOG_SURVIVAL = -0.5
"""Conditioning on a less likely survival would lean on the limit's tail."""


def brownian_limit_life(problem: Passage, horizon: float) -> ResidualLife | None:
    """None where the limit does not apply, or is not close enough."""
    outlook = problem.outlook
    if not outlook.is_random or outlook.generator is None or problem.time_scale.kind != "linear":
        return None
    if outlook.generator.mean.sum(axis=1).max() * horizon < _FEWEST_TRANSITIONS:
        return None
    size = 1024 if outlook.start.size <= 16 else 256  # bounds the memory of a batch of generators
    draw = _Parameters.of(problem.signal, outlook.generator).draw
    limit_of = partial(_limit, problem, outlook.start, horizon)
    try:
        if not limit_of(*draw(32, 0)).is_close:
            return None
        limits: list[_Limit] = []
        for count in _DRAWS:
            limits += [limit_of(*draw(size, batch)) for batch in range(len(limits), count // size)]
            components = np.vstack([one.components for one in limits])
            limit = _Limit(components, np.hstack([one.biases for one in limits]))
            if not limit.is_close:
                return None
            if life := _checked_life(problem, horizon, limit):
                return life
    except np.linalg.LinAlgError:  # some states never reach the others
        return None
    return None


@dataclass(frozen=True)
class _Parameters:
    """The joint law of the signal's parameters and of the generator."""

    signal: SignalLaw
    rates: GammaRates
    gammas: GammaQuantiles

    @classmethod
    def of(cls, signal: SignalLaw, rates: GammaRates) -> "_Parameters":
        return cls(signal, rates, GammaQuantiles.of(rates.shape[rates.shape > 0][:MOST_QMC_RATES]))

    def draw(self, count: int, batch: int) -> tuple[SignalDraws, Floats]:
        """The generators are (count, states, states)."""
        rng, signal = np.random.Generator(np.random.SFC64(batch)), self.signal.dimension
        uncertain = self.rates.shape > 0
        shapes = self.rates.shape[uncertain]
        by_qmc, others = shapes[:MOST_QMC_RATES].size, shapes[MOST_QMC_RATES:]
        # The signal's first two normals get the first coordinates, and then it alternates with Q.
        ranks = np.concatenate([np.arange(signal), 1.5 + np.arange(by_qmc)], dtype=float)
        normals = qmc_batch(batch, count, ranks, rng)[1]
        gammas = self.gammas(normals[:, signal:]), rng.standard_gamma(others, (count, others.size))
        generators = np.tile(self.rates.known.astype(float), (count, 1, 1))
        generators[:, uncertain] = self.rates.scale[uncertain] * np.hstack(gammas)
        generators -= generators.sum(axis=2, keepdims=True) * np.eye(len(uncertain))
        return checked_draws(self.signal, normals[:, :signal]), generators


@dataclass(frozen=True)
class _Limit:
    components: Floats
    """A Brownian motion for each draw, as in a `Mixture`."""
    biases: Floats
    """For each draw, an estimate of how far the limit's CDF is from the true one."""

    @property
    def is_close(self) -> bool:
        return bool(self.biases.mean() <= _MOST_BIAS and np.isfinite(self.components).all())


def _stationary_and_deviation(generators: Floats) -> tuple[Floats, Floats]:
    """pi and D of each generator Q, of n states.

    Let A = (s / n) 1 1^T - Q, where s is the mean exit rate, so that both terms are of one size.
    Then pi = (s / n) 1^T A^-1, and D = (I - 1 pi) A^-1 (I - 1 pi).
    """
    exit_rates = -np.diagonal(generators, axis1=1, axis2=2)
    size = exit_rates.mean(axis=1)[:, None, None]
    inverse = np.linalg.inv(size / exit_rates.shape[1] - generators)
    stationary = size[:, 0] * inverse.mean(axis=1)
    deviation = inverse - stationary[:, None, :] @ inverse
    return stationary, deviation - deviation.sum(axis=2, keepdims=True) * stationary[:, None, :]


@np.errstate(all="ignore")  # a draw that overflows counts as wholly wrong
def _limit(
    problem: Passage, start: Floats, horizon: float, draws: SignalDraws, generators: Floats
) -> _Limit:
    """Each draw's Brownian motion, and an estimate of the bias of its CDF.

    The bias is a sum of five heuristic terms, for what the limit leaves out. In the code's order:
    the overshoot of the barrier, over the level's sd; the level's skewness; the variance that the
    first and last states add and the logged loads lack, over the whole; the mixing time, over the
    life; and the probability of passage during the logged loads.
    """
    stationary, deviation = _stationary_and_deviation(generators)

    def average(values: Floats) -> Floats:
        return np.asarray(np.einsum("ni,ni->n", stationary, values))

    drift = average(draws.rates)
    centred = draws.rates - drift[:, None]
    # The mean rise beyond drift * t from each state: the solution of Poisson's equation.
    head_start = np.einsum("nij,nj->ni", deviation, centred)
    chain_variance = np.maximum(2 * average(centred * head_start), 0)
    variance = draws.variance + chain_variance
    offsets = draws.offsets - average(draws.offsets)[:, None]
    state_effect = head_start - offsets

    # The logged loads count as that long at the mean drift, and the gap makes up the difference.
    known = problem.known
    steps = draws.rates @ known.loads.T * known.durations + draws.offsets @ known.jumps.T
    risen = steps.sum(axis=1)
    gap = draws.gap - risen + drift * known.duration - state_effect @ start

    # The rest estimates the bias. `life` is a typical one, and `sd` is the level's at that time.
    speed, distance = np.abs(drift), np.maximum(draws.gap - risen, 0)
    life = np.minimum(distance / speed, distance**2 / variance)
    life = np.minimum(life, horizon + problem.unseen)
    sd = np.sqrt(variance * life)
    # Overshoot: the barrier is met in fast or raised states more often than pi would have it.
    raised, exit_rates = np.maximum(offsets, 0), -np.diagonal(generators, axis1=1, axis2=2)
    # The time that the level takes to rise as far as a jump into each state does.
    by_drift, by_noise = raised / speed[:, None], raised**2 / draws.variance[:, None]
    time_to_rise = np.nan_to_num(np.fmin(by_drift, by_noise))
    at_passage = stationary * (1 + np.abs(centred) / speed[:, None] + exit_rates * time_to_rise)
    shift = np.fmin(chain_variance / (2 * speed), np.abs(head_start).max(axis=1))
    shift += (raised * np.fmin(at_passage, 1)).sum(axis=1)
    second_order = np.einsum("nij,nj->ni", deviation, centred * head_start)
    third_cumulant = 6 * average(np.abs(centred * second_order))  # a bound, in a unit of time
    # The variance that the first and the last states add, with any that are left for good.
    end_variance = average(state_effect**2) + state_effect**2 @ start - (state_effect @ start) ** 2
    end_variance += 2 * np.abs(second_order @ start)
    mixing_time = np.abs(deviation).sum(axis=2).max(axis=1)
    # The distance that is left if every logged step, and the largest jump, go upwards.
    clearance = np.maximum(draws.gap - np.abs(steps).sum(axis=1) - np.ptp(offsets, axis=1), 0)
    biases = (
        _PER_SHIFT * shift / sd
        + _PER_SKEWNESS * third_cumulant * life / sd**3
        + _PER_VARIANCE * (end_variance + chain_variance * known.duration) / sd**2
        + _PER_MIXING_TIME * mixing_time / life
        + erfc(clearance / np.sqrt(2 * variance * known.duration))  # passage during logged loads
    )
    return _Limit(np.column_stack([gap, drift, np.zeros_like(gap), variance]), np.fmin(biases, 1))


def _checked_life(problem: Passage, horizon: float, limit: _Limit) -> ResidualLife | None:
    """The life, if its bias and 2.5 standard errors, from blocks of the draws, are small enough."""
    count = len(limit.components)
    law = ConditionalCdf.of(problem, Mixture(np.full(count, -np.log(count)), limit.components))
    if law.log_survival < _LEAST_LOG_SURVIVAL:
        return None
    knots, _ = law.knots(horizon)
    times = np.unique(np.append(knots, (knots[:-1] + knots[1:]) / 2))
    blocks = np.array([law.block(index, BLOCKS)(times) for index in range(BLOCKS)])
    cdf, scale = blocks.mean(axis=0), 2.5 / np.sqrt(BLOCKS)
    # The bias shrinks in the tail, though not as fast as the probability does.
    bias = limit.biases.mean() / np.exp(law.log_survival) * np.minimum(3 * np.sqrt(cdf), 1)
    errors = bias + scale * blocks.std(axis=0, ddof=1)
    means = np.trapezoid(1 - blocks, times)
    if errors.max() > _MOST_ERROR or scale * means.std(ddof=1) > _MOST_MEAN_ERROR * means.mean():
        return None
    error = max(float(errors.max()), 3 / count)  # the rule of three, for what no draw has shown
    resolution = float(10 * errors[errors > 0.1 * cdf].max(initial=1 / count))
    if np.interp(resolution, cdf, errors) > 0.1 * resolution:
        resolution = float(cdf[cdf > resolution].min(initial=10 * error))
    tail = cache(partial(simulated_tail, problem, (times, cdf), law.log_survival, resolution))
    return ResidualLife(law, knots, "Brownian limit", error, resolution, tail=tail)
