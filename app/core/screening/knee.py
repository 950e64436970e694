"""A knee that a family does not follow by itself: the signal wears faster than it is forecast to.

The slope over the latest k increments is tested, for each k, against the faster of the slope that
the forecast implies and the fastest that the model knows. Its standard error is that of a random
walk, which is too large under measurement noise, so the test errs towards silence. The forecast is
then run faster by one factor, as in an accelerated failure time model.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import stdtr

from app.core.life.residual_life import ResidualLife
from app.core.support.arrays import Floats

# Judgements.
_FEWEST, _FEWEST_RECENT = 8, 3
_FALSE_ALARMS = 1e-5
"""For one k."""
_NOTABLE = 1.25
"""A smaller ratio of the slopes is left alone."""


def steeper_slope(times: Floats, wear: Floats, usual: float) -> float | None:
    """The slope of the latest readings, if it is clearly above `usual`. `wear` rises."""
    gaps, rises = np.diff(times)[::-1], np.diff(wear)[::-1]
    if gaps.size < _FEWEST:
        return None
    spans, totals = gaps.cumsum(), rises.cumsum()
    earlier = (totals[-1] - totals) ** 2 / np.maximum(spans[-1] - spans, 1e-300)
    squares = np.maximum(np.sum(rises**2 / gaps) - totals**2 / spans - earlier, 1e-300)
    slopes, freedom = totals / spans, gaps.size - 2
    with np.errstate(over="ignore"):
        scores = (slopes - usual) * np.sqrt(spans * freedom / squares)
    scores[: _FEWEST_RECENT - 1] = -np.inf
    best = int(scores.argmax())
    clear = stdtr(freedom, -scores[best]) < _FALSE_ALARMS and slopes[best] > _NOTABLE * usual
    return float(slopes[best]) if clear else None


def hastened(life: ResidualLife, horizon: float, slope: float) -> ResidualLife:
    """`life`, run so much faster that its own horizon comes at `horizon`."""
    factor = life.horizon / horizon
    warning = (
        f"The signal lately wears at {slope:.3g}, faster than the model expects, so the forecast "
        f"is shortened {factor:.2g} times. It is too long if wear is still speeding up. Inspect "
        "the component."
    )
    return replace(
        life,
        law=partial(_sooner, life.coarse, factor),
        knots=np.append(np.minimum(life.knots[:-1] / factor, horizon), horizon),
        exact_moments=None,
        tail=None,
        warnings=(*life.warnings, warning),
    )


def _sooner(life: ResidualLife, factor: float, times: Floats) -> Floats:
    return life.cdf(np.minimum(times * factor, life.horizon))
