import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.linalg import expm

from app.families.coupled.system import transition_law
from tests.families.coupled.support import unread
from tests.oracles.coupled_systems import member, system

EXAMPLE = system([member(1e6, 1, 1, initial=1), member(1e6, 0.5, 4)], [[0, 1]])


def test_the_worked_example_after_proposition_6_1_2_has_the_thesis_moments():
    source, t = EXAMPLE.family_model().members.system, np.array([0.0, 0.3, 2.0, 50.0])
    law = transition_law(source, np.array([1.0, 4.0]), t)
    start = np.array([1.0, 0.0])
    mean = start + law.response @ source.drift(np.array([1.0, 0.5]), start)
    assert pytest.approx(np.array([t + 1, t + (t + 0.5) ** 2 / 2 - 1 / 8]), rel=1e-13) == mean.T
    expected = np.array([[t, t**2 / 2], [t**2 / 2, t * (t**2 + 12) / 3]])
    assert law.covariance == pytest.approx(np.moveaxis(expected, 2, 0), rel=1e-13)


def test_the_bands_of_the_worked_example_are_its_gaussian_quantiles():
    t = np.array([1.0, 4.0])
    mean, deviation = t**2 / 2 + 1.5 * t, np.sqrt(t**3 / 3 + 4 * t)
    scores = (unread(EXAMPLE).bands(t)[1] - mean) / deviation
    assert pytest.approx(np.tile([-1.645, -0.674, 0, 0.674, 1.645], (2, 1)), abs=0.08) == scores.T


@given(arrays(float, (3, 3), elements=st.integers(-10, 10).map(lambda n: n / 10)))
def test_the_covariance_is_that_of_van_loans_block_exponential(effects):
    variances = np.array([0.5, 1.0, 3.0])
    source = system([member(1, 1, 1)] * 3, effects.T).family_model().members.system
    block = expm(1.7 * np.block([[-effects, np.diag(variances)], [np.zeros((3, 3)), effects.T]]))
    covariance = transition_law(source, variances, np.array([1.7])).covariance[0]
    assert covariance == pytest.approx(block[3:, 3:].T @ block[:3, 3:], rel=1e-9, abs=1e-10)


def test_a_signal_that_reverts_fast_settles_at_its_stationary_variance():
    source = system([member(1, 1, 1)], [[-1000]]).family_model().members.system
    law = transition_law(source, np.array([2.0]), np.array([50.0]))
    assert (law.response.item(), law.covariance.item()) == pytest.approx((1e-3, 1e-3))
