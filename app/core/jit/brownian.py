"""First passage of Brownian motion with drift: its law, and draws from it."""

import math

import numpy as np

from app.core.jit import inlined, routine

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
NEGLIGIBLE_EXPONENT = 40.0


@routine
def _mills(score: float) -> float:
    """The normal tail over the normal density."""
    if score < 30:
        return 0.5 * math.erfc(score / math.sqrt(2)) * _ROOT_TWO_PI * math.exp(score * score / 2)
    small = 1 / (score * score)
    return (1 - small * (1 - 3 * small * (1 - 5 * small * (1 - 7 * small)))) / score


@routine
def _scores(gap: float, rise: float, doubt: float, spread: float) -> tuple[float, float]:
    """How far the end is past the barrier, and how much further its reflection is, in sds."""
    sd = math.sqrt(spread + doubt)
    return (rise - gap) / sd, 2 * gap * sd / spread


@routine
def crossing_chance(gap: float, rise: float, doubt: float, spread: float) -> float:
    """The chance of meeting the barrier within a time over which the noise has variance `spread`
    and the drift adds a normal amount with mean `rise` and variance `doubt`.

    This is the inverse Gaussian law averaged over the drift. The reflected term is written with
    Mills' ratio, since its usual factor exp(2 rise gap / spread) overflows at low noise.
    """
    if gap <= 0 or spread + doubt <= 0:
        return 1.0 if gap <= max(rise, 0.0) else 0.0
    score, apart = _scores(gap, rise, doubt, spread)
    if score + apart < 0:
        reflected = math.exp(apart * (score + apart / 2)) * math.erfc((score + apart) / 2**0.5) / 2
    elif abs(score) > NEGLIGIBLE_EXPONENT:
        return 1.0 if score > 0 else 0.0
    else:
        reflected = math.exp(-score * score / 2) / _ROOT_TWO_PI * _mills(score + apart)
    return min(math.erfc(-score / math.sqrt(2)) / 2 + reflected, 1.0)


@routine
def log_clear_chance(gap: float, rise: float, doubt: float, spread: float) -> float:
    """The logarithm of 1 - `crossing_chance`, however small that is."""
    if gap <= 0 or spread + doubt <= 0:
        return -math.inf if gap <= max(rise, 0.0) else 0.0
    score, apart = _scores(gap, rise, doubt, spread)
    if score < -1:
        return math.log1p(-crossing_chance(gap, rise, doubt, spread))
    if score > 1e3:
        difference = 1 / (score * (1 + score / apart))
    elif apart < 1e-5:
        difference = apart * (1 - (score + apart / 2) * _mills(score + apart / 2))
    else:
        difference = _mills(score) - _mills(score + apart)
    return math.log(difference / _ROOT_TWO_PI) - score * score / 2


@inlined
def bridge_crosses(before: float, after: float, spread: float, rng: np.random.Generator) -> bool:
    """Whether a bridge between two distances from the barrier has touched it."""
    if after <= 0 or before <= 0:
        return True
    exponent = 2 * before * after
    return (
        exponent < NEGLIGIBLE_EXPONENT * spread and exponent < spread * rng.standard_exponential()
    )


@routine
def crossing_share(before: float, after: float, spread: float, rng: np.random.Generator) -> float:
    """The share of its time after which such a bridge first touches the barrier.

    Its odds are inverse Gaussian. They are drawn by the two-root transformation, arranged so that
    it holds with no noise and with an end on the barrier.
    """
    if before <= 0:
        return 0.0
    beyond = abs(after)
    wobble = spread * rng.standard_normal() ** 2 / (2 * before)
    root = beyond + wobble + math.sqrt(wobble * (wobble + 2 * beyond))
    if rng.random() * (root + beyond) > root:
        root = beyond * beyond / root
    return before / (before + root)
