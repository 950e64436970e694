"""The compiled loops: the online filter, and the expectation step of EM.

They share their callees, and Numba's cache notices an edit only within one file.
"""

import math

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.jit import compiled

WILD_EVIDENCE = 30.0
"""The most that a wild reading adds to the log odds. It never lowers them."""
MOST_STEPS = 32
"""The most steps of the autoregression that one gap between readings is divided into."""


@compiled
def _log_onset(onset_rate: float, failure_rate: float, duration: float) -> float:
    """The log odds of being unhealthy, for a part that was healthy `duration` ago and survived."""
    if duration <= 0:
        return -math.inf
    drift = (onset_rate - failure_rate) * duration
    damping = -math.expm1(-abs(drift)) / abs(drift) if drift != 0 else 1.0
    return math.log(onset_rate) + math.log(duration * damping) + max(drift, 0.0)


@compiled
def _condition(
    mean: Floats, covariance: Floats, values: Floats, least_variances: Floats
) -> tuple[float, float]:
    """Condition a normal law, in place, on the values of its first entries that are not NaN.

    Returns their squared Mahalanobis distance and the log determinant of their covariance.
    """
    distance, log_determinant = 0.0, 0.0
    for seen in range(values.size):
        if math.isnan(values[seen]):
            continue
        variance = max(covariance[seen, seen], least_variances[seen])
        surprise = values[seen] - mean[seen]
        distance += surprise * surprise / variance
        log_determinant += math.log(variance)
        for row in range(mean.size):
            gain = covariance[row, seen] / variance
            if row != seen and gain != 0:
                mean[row] += gain * surprise
                for column in range(mean.size):
                    covariance[row, column] -= gain * covariance[seen, column]
        mean[seen] = values[seen]
        for other in range(mean.size):
            covariance[seen, other] = covariance[other, seen] = 0.0
    return distance, log_determinant


@compiled
def _predict(
    lag_mean: Floats,
    lag_covariance: Floats,
    coefficients: Floats,
    noise_mean: Floats,
    noise_covariance: Floats,
    mean: Floats,
    covariance: Floats,
) -> None:
    """Write the joint law of the next reading and the lags, in that order."""
    channels, lags = coefficients.shape
    for row in range(channels):
        mean[row] = noise_mean[row]
        for column in range(channels + lags):
            covariance[row, column] = noise_covariance[row, column] if column < channels else 0.0
    for lag in range(lags):
        mean[channels + lag] = lag_mean[lag]
        for other in range(lags):
            covariance[channels + lag, channels + other] = lag_covariance[lag, other]
        for row in range(channels):
            mean[row] += coefficients[row, lag] * lag_mean[lag]
            if lag_covariance[lag, lag] != 0:
                for other in range(lags):
                    cross = coefficients[row, lag] * lag_covariance[lag, other]
                    covariance[row, channels + other] += cross
    for lag in range(lags):
        for row in range(channels):
            cross = covariance[row, channels + lag]
            covariance[channels + lag, row] = cross
            if cross != 0:
                for column in range(channels):
                    covariance[row, column] += cross * coefficients[column, lag]


@compiled
def _keep_lags(
    means: Floats, covariances: Floats, fresh: float, lag_means: Floats, lag_covariances: Floats
) -> None:
    """Merge the two unhealthy branches by their moments; `fresh` is the new onset's share."""
    lags, older = lag_means.shape[1], 1 - fresh
    for row in range(lags):
        lag_means[0, row] = means[0, row]
        lag_means[1, row] = means[2, row] + fresh * (means[1, row] - means[2, row])
        spread = fresh * older * (means[1, row] - means[2, row])
        for column in range(lags):
            lag_covariances[0, row, column] = covariances[0, row, column]
            lag_covariances[1, row, column] = (
                fresh * covariances[1, row, column]
                + older * covariances[2, row, column]
                + spread * (means[1, column] - means[2, column])
            )


@compiled
def _forget_lags(lag_means: Floats, lag_covariances: Floats, vague: Floats) -> None:
    for state in range(2):
        for row in range(vague.size):
            lag_means[state, row] = 0.0
            for column in range(vague.size):
                lag_covariances[state, row, column] = vague[row] if row == column else 0.0


@compiled
def filter_readings(
    log_odds: float,
    lag_means: Floats,
    lag_covariances: Floats,
    gaps: Floats,
    steps: Ints,
    values: Floats,
    wild_distances: Floats,
    onset_rate: float,
    failure_rate: float,
    coefficients: Floats,
    noise_means: Floats,
    noise_covariances: Floats,
    least_variances: Floats,
    vague: Floats,
    course: Floats,
    wild: Bools,
) -> None:
    """Write the log odds after each reading to `course`, and update the lags' laws in place.

    Each step has three branches: still healthy, newly unhealthy, and unhealthy already.
    """
    channels, lags = coefficients.shape
    means = np.empty((3, channels + lags))
    covariances = np.empty((3, channels + lags, channels + lags))
    misfits = np.empty(3)
    for reading in range(gaps.size):
        duration = gaps[reading] / steps[reading]
        fresh_odds = _log_onset(onset_rate, failure_rate, duration)
        for step in range(steps[reading]):
            read, nearest = step == steps[reading] - 1, math.inf
            for branch in range(3):
                before, now = branch // 2, min(branch, 1)
                mean, covariance = means[branch], covariances[branch]
                _predict(
                    lag_means[before],
                    lag_covariances[before],
                    coefficients,
                    noise_means[now],
                    noise_covariances[now],
                    mean,
                    covariance,
                )
                misfits[branch] = 0.0
                if read:
                    distance, log_determinant = _condition(
                        mean, covariance, values[reading], least_variances[now]
                    )
                    misfits[branch] = (distance + log_determinant) / 2
                    if distance < nearest:
                        nearest = distance
            for_fresh, for_older = misfits[0] - misfits[1], misfits[0] - misfits[2]
            lost = read and not (
                nearest <= wild_distances[reading] and math.isfinite(for_fresh + for_older)
            )
            if lost:
                wild[reading] = True
                for_fresh = min(for_fresh, WILD_EVIDENCE) if for_fresh > 0 else 0.0
                for_older = min(for_older, WILD_EVIDENCE) if for_older > 0 else 0.0
            fresh = fresh_odds + for_fresh
            older = log_odds + (onset_rate - failure_rate) * duration + for_older
            log_odds, share = max(fresh, older), 1.0
            if log_odds > -math.inf:
                log_odds += math.log1p(math.exp(-abs(fresh - older)))
                share = math.exp(fresh - log_odds)
            _keep_lags(means, covariances, share, lag_means, lag_covariances)
            for lag in range(lags):  # an unread channel of an explosive model grows without end
                lost = lost or not lag_covariances[0, lag, lag] < 1e6 * vague[lag]
            if lost:
                _forget_lags(lag_means, lag_covariances, vague)
        course[reading] = log_odds


@compiled
def complete_readings(
    values: Floats,
    weights: Floats,
    mean: Floats,
    covariance: Floats,
    filled: Floats,
    scatter: Floats,
    log_densities: Floats,
) -> None:
    """For rows with missing channels, write their expected values and their log densities,
    and add the weighted covariance of what is missing to `scatter`."""
    size = mean.size
    left, no_floor = np.empty((size, size)), np.zeros(size)
    for reading in range(weights.size):
        seen = 0
        for row in range(size):
            filled[reading, row] = mean[row]
            seen += not math.isnan(values[reading, row])
            for column in range(size):
                left[row, column] = covariance[row, column]
        distance, log_determinant = _condition(filled[reading], left, values[reading], no_floor)
        log_densities[reading] = -(distance + log_determinant + seen * math.log(2 * math.pi)) / 2
        for row in range(size):
            for column in range(size):
                scatter[row, column] += weights[reading] * left[row, column]


@compiled
def locate_onsets(
    bounds: Ints,
    times: Floats,
    ends: Floats,
    evidence: Floats,
    log_endings: Floats,
    onset_rate: float,
    failure_rate: float,
    unhealthy: Floats,
    ended_unhealthy: Floats,
) -> tuple[float, float, float]:
    """The posterior of each unit's onset, over the gaps between its readings.

    `evidence` is each reading's log likelihood ratio, and `log_endings` the log likelihood of each
    unit's ending in each state. Writes the chance of being unhealthy at each reading and each end.
    Returns the log likelihood, less that of all readings as healthy, and the expected time
    spent healthy and unhealthy.
    """
    log_likelihood, time_healthy, time_unhealthy = 0.0, 0.0, 0.0
    contrast = onset_rate - failure_rate
    weights = np.empty(times.size + 1)
    for unit in range(ends.size):
        first, last, end = bounds[unit], bounds[unit + 1], ends[unit]
        never = log_endings[unit, 0] - onset_rate * end
        top, later, stop = never, log_endings[unit, 1], end
        for gap in range(last, first - 1, -1):
            start = times[gap - 1] if gap > first else 0.0
            weights[gap] = later + _log_onset(onset_rate, failure_rate, stop - start)
            weights[gap] -= onset_rate * stop + failure_rate * (end - stop)
            top, stop = max(top, weights[gap]), start
            if gap > first:
                later += evidence[gap - 1]
        total = never = math.exp(never - top)
        for gap in range(first, last + 1):
            weights[gap] = math.exp(weights[gap] - top)
            total += weights[gap]
        log_likelihood += top + math.log(total)
        time_healthy += end * never / total
        turned, start = 0.0, 0.0
        for gap in range(first, last + 1):
            stop = times[gap] if gap < last else end
            # The mean of an exponential law cut off at the end of the gap, as a share of the gap.
            tilt = contrast * (stop - start)
            share = 0.5 - tilt / 12 if abs(tilt) < 1e-4 else 1 / tilt - 1 / math.expm1(tilt)
            onset, chance = start + share * (stop - start), weights[gap] / total
            time_healthy += chance * onset
            time_unhealthy += chance * (end - onset)
            turned, start = min(turned + chance, 1.0), stop
            if gap < last:
                unhealthy[gap] = turned
        ended_unhealthy[unit] = turned
    return log_likelihood, time_healthy, time_unhealthy
