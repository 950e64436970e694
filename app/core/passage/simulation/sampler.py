"""One batch of paths, drawn from a mixture of tilts and weighted back to the model.

`Sampler.sample` takes randomised quasi-Monte Carlo (QMC) points for the parameters, the skeleton of
the Brownian noise and the first stays. It assigns each path to a tilt, and runs the kernel. With a
share a_k of the paths drawn from the tilt q_k, a path x gets the likelihood ratio

    p(x) / sum_k a_k q_k(x),

whichever tilt drew it. This is deterministic mixture sampling, and one good tilt is enough to bound
the weight: Owen and Zhou (2000), "Safe and effective importance sampling", JASA 95.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from app.core.errors import ModelError
from app.core.life.residual_life import OVERFLOWED
from app.core.passage.importance.hazard_twist import HazardBins
from app.core.passage.importance.tilt import PastRise, SufficientStatistics, Tilt
from app.core.passage.problem import Passage, SignalDraws, SignalLaw
from app.core.passage.simulation.kernel import MIN_TRACE_ROWS, simulate_paths
from app.core.passage.simulation.level import LARGEST_CLOCK
from app.core.passage.simulation.packing import new_scratch, pack_chain, pack_known_loads
from app.core.passage.simulation.records import (
    EXPONENTIAL,
    FIRST,
    KNOT_CLOCK,
    KNOT_TIME,
    LAST,
    LINEAR,
    POWER,
    TRACE_COLUMNS,
    WALKER,
    Chain,
    KnownLoads,
    PathArrays,
    PathEnds,
    PathStarts,
)
from app.core.stats.quasi_monte_carlo import MOST_QMC_RATES, GammaQuantiles, qmc_batch
from app.core.support.arrays import Floats, Ints
from app.core.support.caching import cached_property

MIN_TRANSITIONS = 40.0
"""An edge is leapt only if it is expected this often; `importance.tail` asks for more. A judgement.
`life._LEAP_ERROR` is the allowance for the bias, and tests check the total error on exact laws."""

TIE_FACTOR = 1 - 1e-11
"""The barrier is lowered by this factor, so that rounding never decides an exact tie."""

# These are judgements.
_TILT_BLOCK = 16
"""Consecutive paths that share a tilt. Such a block of Sobol points is balanced by itself."""
_SHORT_PATH = 200
"""The work under which a search for fast edges is likely to cost more than it saves. A judgement;
`benchmarks.diffusion_speed` shows the saving, on its case with few transitions."""
_KNOT_QUANTILES = np.array([0.1, 0.5, 0.9])
"""The skeleton's knots are at these quantiles of life, where the noise matters most."""
_PATH_OVERHEAD = 10
"""The work of a path outside the kernel."""

_SCALE_KINDS = {"linear": LINEAR, "power": POWER, "exponential": EXPONENTIAL}


@dataclass(frozen=True)
class Tracing:
    """A request to record paths instead of ending them at the barrier."""

    start: float
    """The rise at which recording begins."""
    top: float
    lookahead: float
    """Recording ends once the level has been well past the rise `top` for this long."""
    tilt_time: float
    """For how long from `start` the second phase's tilt holds."""
    step: float
    """The time that a trace must resolve. Only edges that are fast within it are leapt."""
    rows: int
    """For all traces together."""


@dataclass(frozen=True)
class Paths:
    """A simulated batch. Each array but `trace` has an entry for each path."""

    ends: PathEnds
    variances: Floats
    gaps: Floats
    statistics: SufficientStatistics
    log_ratios: Floats
    """The log-likelihood under the model, less that under the mixture."""
    trace: Floats

    @cached_property
    def log_weights(self) -> Floats:
        """The likelihood ratio, times the probability of surviving between the past's steps."""
        with np.errstate(divide="ignore"):
            return np.asarray(self.log_ratios + np.log(self.ends.survival))

    @property
    def log_survivor_weights(self) -> Floats:
        """The same, with no weight for a path that failed before the present."""
        return np.where(self.ends.survived, self.log_weights, -np.inf)

    @property
    def work(self) -> float:
        """The mean cost of a path, in stays."""
        return float(self.ends.work.mean()) + _PATH_OVERHEAD


def checked_draws(signal: SignalLaw, normals: Floats) -> SignalDraws:
    """`signal.draw`, or a `ModelError` if any value is not finite."""
    draws = signal.draw(normals)
    parts = (draws.rates, draws.offsets, draws.variance, draws.gap)
    if not all(np.isfinite(part).all() for part in parts):
        raise ModelError(OVERFLOWED)
    return draws


@dataclass(frozen=True)
class Sampler:
    """A problem that is packed for the kernel. Build one with `of`."""

    problem: Passage
    horizon: float
    known: KnownLoads
    chain: Chain
    gammas: GammaQuantiles
    knot_times: Floats
    steps_before_leaps: int
    min_transitions: float = MIN_TRANSITIONS
    past_rise: PastRise | None = None
    """Set if tilts may use the bridge proposal."""

    @classmethod
    def of(cls, problem: Passage, horizon: float, qmc_rates: int = MOST_QMC_RATES) -> "Sampler":
        typical = checked_draws(problem.signal, np.zeros((1, problem.signal.dimension)))
        end = problem.known.duration + problem.unseen + horizon
        chain = pack_chain(problem.outlook.jump_law(), typical.rates[0], end, qmc_rates)
        gammas = GammaQuantiles.of(chain.shape[chain.qmc_column >= 0])
        steps = 4 + chain.start_cdf.size**2 // 4  # a judgement of what a search for leaps costs
        return cls(problem, horizon, pack_known_loads(problem), chain, gammas, np.empty(0), steps)

    def with_cautious_leaps(self, min_transitions: float = MIN_TRANSITIONS) -> "Sampler":
        """One whose choice of fast edges allows for the kurtosis of stays as well."""
        chain = self.chain._replace(clt_factor=self.chain.tail_clt_factor)
        return replace(self, chain=chain, min_transitions=min_transitions)

    def with_rough_leaps(self) -> "Sampler":
        """One that leaps as if all stays were exponential. It is quick, and only fit for pilots."""
        ones = np.ones_like(self.chain.clt_factor)
        return replace(self, chain=self.chain._replace(clt_factor=ones))

    def with_knots(self, lives: Floats) -> "Sampler":
        """One whose Brownian skeleton has its knots among these lives."""
        ends = np.sort(np.minimum(lives, self.horizon))
        times = self.past + ends[(_KNOT_QUANTILES * ends.size).astype(int)]
        return replace(self, knot_times=np.unique(times[times > 0]))

    def with_bridge_proposal(self) -> "Sampler":
        """One whose tilts may choose where the past's noise ends, if the past had any."""
        signal = self.problem.signal
        noisy = signal.draw(np.zeros((1, signal.dimension))).variance[0] > 0
        rise = PastRise.of(self.problem, self.clocks) if noisy else None
        usable = rise and self.clocks(np.array([rise.present]))[0] > 0
        return replace(self, past_rise=rise) if usable else self

    def tuned_to(self, pilot: Paths) -> "Sampler":
        """With knots among the pilot's lives, and no early search for leaps if it took none."""
        ends = pilot.ends
        sampler = self.with_knots(ends.life[ends.survived]) if ends.survived.any() else self
        if ends.leap_variance.any() or pilot.work >= _SHORT_PATH:
            return sampler
        return replace(sampler, steps_before_leaps=_SHORT_PATH)

    @cached_property
    def past(self) -> float:
        """The length of the past: the time from the start of the known loads to the present."""
        return self.problem.known.duration + self.problem.unseen

    @cached_property
    def no_tilt(self) -> Tilt:
        rates = int(np.count_nonzero(self.chain.qmc_column >= 0))
        return Tilt.none(self.problem.signal.dimension + rates, self._bins.groups)

    def clocks(self, times: Floats) -> Floats:
        """How far the time scale has run, from time 0 to each time."""
        with np.errstate(over="ignore"):
            clocks = self.problem.time_scale(self.problem.age + np.append(0.0, times))
        clocks = np.minimum(clocks, LARGEST_CLOCK)
        return np.asarray(clocks[1:] - clocks[0])

    def sample(
        self, tilts: Sequence[Tilt], count: int, batch: int = 0, tracing: Tracing | None = None
    ) -> Paths:
        """The first `count` paths of a batch, in equal shares from `tilts`. The same arguments give
        the same paths, and each batch has QMC points of its own (see `qmc_batch`)."""
        rng = np.random.Generator(np.random.SFC64(batch))
        uniforms, normals, knot_noise = self._qmc_inputs(count, batch, rng)
        tilted, assigned = not all(tilt.is_none for tilt in tilts), np.zeros(count, dtype=np.int64)
        if tilted:
            assigned = _assign_tilts(len(tilts), count, rng)
            normals = normals + np.array([tilt.shift for tilt in tilts])[assigned]
        draws = checked_draws(self.problem.signal, normals[:, : self.problem.signal.dimension])
        gaps, critical = draws.gap * TIE_FACTOR, np.full(count, -np.inf)
        if self.past_rise:
            critical = self.past_rise.critical_noise(draws, gaps)
            means = np.array([tilt.bridge_mean for tilt in tilts])[assigned]
            # -log(Phi(z)) is a standard exponential, and as well stratified as z.
            z = knot_noise[:, 0] / np.sqrt(self._skeleton[0][0, KNOT_CLOCK])
            knot_noise[:, 0] = np.where(means > 0, critical + means * log_ndtr(z), knot_noise[:, 0])

        barriers = np.minimum(gaps, tracing.start) if tracing else gaps
        variances, drifts = _writable(draws.variance), np.array([tilt.drift for tilt in tilts])
        starts = PathStarts(barriers, variances, knot_noise, assigned, drifts)
        arrays = self._path_arrays(draws, normals, uniforms, tilts, tracing)
        walkers, ends, chain = self.walkers(tracing), PathEnds.empty(count), self.chain
        simulate_paths(walkers, self.known, chain, new_scratch(chain), starts, arrays, ends, rng)

        counts, exposure = arrays.counts[:, :LAST], arrays.exposure[:, :LAST]
        shortfall = critical - ends.noise[:, FIRST]
        statistics = SufficientStatistics(
            normals, ends.noise, ends.noise_clock, counts, exposure, shortfall, self._bins
        )
        log_ratios = _mixture_log_ratios(tilts, assigned, statistics) if tilted else np.zeros(count)
        return Paths(ends, variances, gaps, statistics, log_ratios, arrays.trace)

    def walkers(self, tracing: Tracing | None = None) -> NDArray[Any]:
        """The kernel's two `WALKER` records, with their settings filled in."""
        problem, walkers = self.problem, np.zeros(2, WALKER)
        settings = walkers["settings"]
        settings["age"], settings["unseen"] = problem.age, problem.unseen
        settings["scale_kind"] = _SCALE_KINDS[problem.time_scale.kind]
        settings["scale_parameter"] = problem.time_scale.parameter
        settings["end"] = (self.past + self.horizon) * (1 + 1e-12)  # past it, despite rounding
        settings["steps_before_leaps"] = self.steps_before_leaps
        settings["min_transitions"] = self.min_transitions
        if tracing:
            settings["traces"], settings["trace_step"] = True, tracing.step
            settings["trace_top"], settings["trace_lookahead"] = tracing.top, tracing.lookahead
            settings["trace_tilt_time"] = tracing.tilt_time
        return walkers

    @cached_property
    def _bins(self) -> HazardBins:
        return HazardBins.of(self.chain)

    @cached_property
    def _skeleton(self) -> tuple[Floats, Floats]:
        """`PathArrays.knots`, and the matrix that turns standard normals into its increments.

        That is the principal-components construction, of the standardised noise at the knots: the
        first normal explains most of its variance.
        """
        times = self.knot_times
        if self.past_rise:
            times = np.append(self.past_rise.present, times[times > self.past_rise.present])
        clocks = self.clocks(times)
        rising = np.diff(clocks, prepend=0.0) > 0
        times, clocks = times[rising], clocks[rising]
        spans = np.diff(clocks, prepend=0.0)
        cholesky = np.tril(np.sqrt(spans / clocks[:, None]))
        components = np.linalg.svd(cholesky).Vh * np.sqrt(spans) if times.size else cholesky
        knots = np.zeros((times.size + 1, 3))
        knots[:, KNOT_TIME] = np.append(times, np.inf)
        knots[:, KNOT_CLOCK] = np.append(spans, np.inf)
        return knots, components

    def _qmc_inputs(
        self, count: int, batch: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Each path's uniforms, its normals for the signal and the rates, and its skeleton."""
        components = self._skeleton[1]
        signal, parameters = self.problem.signal.dimension, self.no_tilt.shift.size
        # The three kinds are interleaved, so that the leading normal of each is well sampled.
        of_rates = 1.5 + np.arange(parameters - signal)
        of_noise = 0.5 + 3 * np.arange(len(components))
        ranks = np.concatenate([np.arange(signal), of_rates, of_noise], dtype=float)
        uniforms, normals = qmc_batch(batch, count, ranks, rng)
        knot_noise = np.ascontiguousarray(normals[:, parameters:] @ components)
        return uniforms, normals[:, :parameters], knot_noise

    def _path_arrays(
        self,
        draws: SignalDraws,
        normals: Floats,
        uniforms: Floats,
        tilts: Sequence[Tilt],
        tracing: Tracing | None,
    ) -> PathArrays:
        count, groups = len(normals), self._bins.groups
        multipliers = np.ones((len(tilts), LAST + 1, groups))
        multipliers[:, :LAST] = [tilt.multipliers for tilt in tilts]
        counts, exposure = np.zeros((2, count, LAST + bool(tracing), groups))
        rows = tracing.rows + MIN_TRACE_ROWS * count if tracing else 0
        return PathArrays(
            rates=_writable(draws.rates),
            offsets=_writable(draws.offsets),
            gammas=_writable(self.gammas(normals[:, self.problem.signal.dimension :])),
            uniforms=uniforms,
            multipliers=multipliers,
            counts=counts,
            exposure=exposure,
            knots=self._skeleton[0].copy(),
            trace=np.empty((rows, len(TRACE_COLUMNS))),
        )


def _writable(values: Floats) -> Floats:
    """In the one layout for which the kernel is compiled."""
    return np.require(values, float, ("C", "W"))


def _assign_tilts(tilts: int, count: int, rng: np.random.Generator) -> Ints:
    """A tilt for each path. A fixed rotation would fix some digits of each tilt's Sobol points, so
    each round of blocks is shuffled."""
    rounds = np.tile(np.arange(tilts), (count // (_TILT_BLOCK * tilts) + 1, 1))
    return rng.permuted(rounds, axis=1).repeat(_TILT_BLOCK)[:count]


def _mixture_log_ratios(
    tilts: Sequence[Tilt], assigned: Ints, statistics: SufficientStatistics
) -> Floats:
    """-log(sum_k a_k q_k / p) for each path. SciPy's `logsumexp` takes three times as long."""
    ratios = np.array([tilt.log_ratio(statistics) for tilt in tilts])
    shares = np.bincount(assigned, minlength=len(tilts)) / assigned.size
    ratios, shares = ratios[shares > 0], shares[shares > 0]
    largest = ratios.max(axis=0)
    return np.asarray(-largest - np.log(shares @ np.exp(ratios - largest)))
