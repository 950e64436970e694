"""Pointwise quantiles of the level at future times, for a chart. The barrier plays no part.

Given a path's parameters and environment, the level at one time is normal: its mean is the traced
rise, and its variance is that of the Brownian noise and of the leaps. Each path adds one normal
score to its trace, and the bands are the empirical quantiles over the paths.
"""

import numpy as np
from scipy.special import ndtri

from app.core.model import BAND_PROBABILITIES
from app.core.passage.problem import Passage
from app.core.passage.simulation.records import CLOCK, RISE, VARIANCE
from app.core.passage.simulation.sampler import Paths, Sampler, Tracing
from app.core.stats.quasi_monte_carlo import power_of_two_within
from app.core.support.arrays import Floats

_ROWS = 500_000
"""For all traces: 20 MB. This and the 64 to 1,024 paths are judgements of what a chart needs."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Its multiples, modulo 1, are a low-discrepancy sequence that is unrelated to the Sobol points."""


def level_bands(problem: Passage, durations: Floats) -> Floats:
    """The rise since the start of the known loads, as an array (`BAND_PROBABILITIES`, durations).
    The durations count from the present."""
    sampler = Sampler.of(problem, float(durations.max(initial=0.0)))
    end = sampler.past + sampler.horizon
    tracing = Tracing(start=0.0, top=np.inf, lookahead=0.0, tilt_time=np.inf, step=end, rows=_ROWS)
    work = sampler.sample([sampler.no_tilt], 8, 0, tracing).work
    count = power_of_two_within(_ROWS / (4 * work), 64, 1024)
    paths = sampler.sample([sampler.no_tilt], count, 0, tracing)

    clocks = sampler.clocks(sampler.past + durations)
    rises, leap_variances = _traces_at(paths, clocks)
    variances = np.maximum(leap_variances, 0) + paths.variances[:, None] * clocks
    scores = ndtri((np.arange(0.5, count) * _GOLDEN_RATIO) % 1)[:, None]
    return np.asarray(np.quantile(rises + scores * np.sqrt(variances), BAND_PROBABILITIES, axis=0))


def _traces_at(paths: Paths, clocks: Floats) -> list[Floats]:
    """The RISE and the VARIANCE of every trace at `clocks` from its start, each (paths, clocks). A
    trace that ran out of rows goes on as it did on average."""
    trace, first, last = paths.trace, paths.ends.trace_starts[:-1], paths.ends.trace_starts[1:] - 1
    origin, numbers = trace[0, CLOCK], np.arange(first.size)
    lengths = np.maximum(trace[last, CLOCK] - origin, 1e-300)
    # One interpolation serves all paths, with path n laid out from 2n to 2n + 1.
    rows, owner = trace[: last[-1] + 1], np.repeat(numbers, last - first + 1)
    places = 2 * owner + (rows[:, CLOCK] - origin) / lengths[owner]
    shares = clocks / lengths[:, None]
    wanted = 2 * numbers[:, None] + np.minimum(shares, 1)
    return [
        np.maximum(shares, 1) * (np.interp(wanted, places, rows[:, c]) - trace[first, c, None])
        for c in (RISE, VARIANCE)
    ]
