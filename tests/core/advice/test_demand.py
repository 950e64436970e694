import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from app.core.advice.demand import any_failure, failure_count


@pytest.mark.parametrize(("count", "chance"), [(1, 0.5), (7, 0.3), (20_000, 0.013)])
def test_equal_chances_give_the_binomial(count, chance):
    found = failure_count(np.full(count, chance), (0.05, 0.95))
    assert (found.low, found.high) == stats.binom.interval(0.9, count, chance)
    assert found.expected == pytest.approx(count * chance)


@given(st.lists(st.floats(0, 1), max_size=30))
def test_any_chances_give_the_quantiles_of_a_plain_convolution(chances):
    law = np.ones(1)
    for chance in chances:
        law = np.convolve(law, [1 - chance, chance])
    found, below = failure_count(np.array(chances), (0.05, 0.95)), np.append(0, np.cumsum(law))
    for count, probability in ((found.low, 0.05), (found.high, 0.95)):
        assert below[count] - 1e-9 <= probability <= below[count + 1] + 1e-9


def test_parts_on_one_asset_widen_the_range_to_that_of_failing_together():
    random = np.random.default_rng(0)
    chances, assets = random.uniform(0, 0.5, 60), np.append(np.repeat(range(5), 11), range(5, 10))
    counts = (random.random((40_000, 10))[:, assets] < chances).sum(axis=1)
    found, alone = (failure_count(chances, (0.05, 0.95), each) for each in (assets, None))
    assert [found.low, found.high] == pytest.approx(np.quantile(counts, [0.05, 0.95]), abs=1)
    assert found.low < alone.low < alone.high < found.high
    assert failure_count(chances, (0.05, 0.95), np.arange(60)) == alone


def test_the_bounds_on_any_failure_are_those_of_nested_and_of_disjoint_events():
    assert any_failure(np.array([0.1, 0.25])) == (0.25, 0.35)
    assert any_failure(np.array([0.7, 0.6])) == (0.7, 1)
    assert any_failure(np.empty(0)) == (0, 0)
