"""Quantiles of the level, for a chart."""

import numpy as np
from scipy.special import ndtri

from app.core.arrays import Floats
from app.core.model import BAND_PROBABILITIES
from app.core.passage.layout import CLOCK, RISE, SPREAD
from app.core.passage.problem import Passage
from app.core.passage.sampler import Sampler, Tracing

_ROWS = 500_000
_GOLDEN = (5**0.5 - 1) / 2


def level_bands(problem: Passage, durations: Floats) -> Floats:
    """`BAND_PROBABILITIES` quantiles of the rise since the start of the known path, at durations
    from the present. The barrier plays no part."""
    sampler = Sampler.of(problem, float(durations.max(initial=0.0)))
    end = sampler.past + sampler.horizon
    tracing = Tracing(0.0, np.inf, 0.0, np.inf, end, _ROWS)
    work = sampler.sample([sampler.no_tilt], 8, 0, tracing).work
    count = int(2 ** np.floor(np.log2(np.clip(_ROWS / (4 * work), 64, 1024))))
    paths = sampler.sample([sampler.no_tilt], count, 0, tracing)

    since = sampler.clocks(sampler.past + durations)
    scores = ndtri((np.arange(0.5, count) * _GOLDEN) % 1)
    rises = np.empty((count, durations.size))
    walkers = paths.walkers
    for n, (first, last) in enumerate(zip(walkers["first_row"], walkers["row"], strict=True)):
        trace = paths.trace[first:last] - paths.trace[first]
        # A trace that ran out of rows goes on as it did on average.
        stretch = np.maximum(since / trace[-1, CLOCK], 1) if trace[-1, CLOCK] > 0 else 1.0
        rise, spread = (
            stretch * np.interp(since, trace[:, CLOCK], trace[:, c]) for c in (RISE, SPREAD)
        )
        rises[n] = rise + scores[n] * np.sqrt(spread + walkers["variance"][n] * since)
    return np.asarray(np.quantile(rises, BAND_PROBABILITIES, axis=0))
