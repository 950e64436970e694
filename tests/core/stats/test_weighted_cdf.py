import numpy as np
import pytest
from scipy import stats

from app.core.stats.weighted_cdf import WeightedLives

PATHS = 8192


def test_the_error_covers_an_importance_sample_of_independent_paths():
    """Lognormal lives, drawn too early and weighted back."""
    ratios = []
    for seed in range(40):
        scores = np.random.default_rng(seed).normal(-0.5, 1, PATHS)
        weights = np.exp(0.5 * scores)
        sample = WeightedLives(np.exp(scores), weights, weights.sum(), 1e3)
        times, cdf = sample.table()
        ratios.append(np.abs(cdf - stats.lognorm.cdf(times, 1)).max() / sample.error)
    assert np.mean(np.array(ratios) > 1) <= 0.2
    assert np.median(ratios) > 0.25


def test_an_atom_stays_a_step_and_lives_past_the_horizon_stay_out():
    lives = np.random.default_rng(0).permutation(np.linspace(0, 4, PATHS))
    lives = np.where(lives > 3, np.inf, np.where((lives > 1) & (lives < 2), 2.0, lives))
    sample = WeightedLives(lives, np.ones(PATHS), PATHS, 3.0)
    times, cdf = sample.table()
    assert np.interp([2 - 1e-9, 2 + 1e-9, 3], times, cdf) == pytest.approx(
        [0.25, 0.5, 0.75], abs=2e-3
    )
    assert sample.moments[0] == pytest.approx(2.0, rel=1e-3)


@pytest.mark.parametrize("z", [2, 3])
def test_equal_weights_resolve_a_tail_from_a_hundred_z_squared_failures(z):
    sample = WeightedLives(np.linspace(0, 1, PATHS), np.ones(PATHS), PATHS, 1.0)
    assert sample.tail_resolution(1.0, z) * PATHS == pytest.approx(100 * z**2, abs=1)


@pytest.mark.parametrize("count", [500, 1001, 1007])
def test_a_count_that_the_blocks_do_not_divide_has_the_usual_errors(count):
    lives = np.random.default_rng(0).exponential(size=(40, count))
    samples = [WeightedLives(row, np.ones(count), count, 50.0) for row in lives]
    # 2.3 standard errors of the mean, and about 2.7 of the CDF at its median.
    assert np.mean([s.mean_error for s in samples]) == pytest.approx(2.3 / count**0.5, rel=0.2)
    assert np.mean([s.raw_error for s in samples]) == pytest.approx(1.35 / count**0.5, rel=0.3)


def test_a_finite_life_past_the_horizon_is_censored_and_one_at_it_fails():
    lives = np.random.default_rng(0).permutation(np.arange(1.0, 1001))
    finite, infinite = (
        WeightedLives(given, np.ones(1000), 1000, 600.0)
        for given in (lives, np.where(lives > 600, np.inf, lives))
    )
    assert finite.table()[1][-1] == 0.6
    assert np.array_equal(finite.table(), infinite.table())
    assert (finite.error, finite.moments) == (infinite.error, infinite.moments)


def test_blocks_that_agree_on_a_few_long_lives_do_not_vouch_for_the_mean():
    """Each block should hold 3.4 lives of 10,000, and holds 3: the mean is 9% short."""
    lives = np.tile(np.append(np.ones(8189), np.full(3, np.inf)), 8)
    sample = WeightedLives(lives, np.ones(lives.size), lives.size, 1e4)
    assert sample.mean_error >= (1 + 3.4 * 1e4 / 8192) / sample.moments[0] - 1
