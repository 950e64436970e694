import numpy as np
import pytest

from app.core.fitting.direction import Direction, direction_of

FADING = [2.084, 2.074, 2.067, 2.055, 2.046, 2.033, 2.025, 2.014, 2.004]
BREAK_IN = [1.062, 1.068, 1.071, 1.073, 1.074, 1.074, 1.0735, 1.073, 1.0723, 1.0715, 1.0706]


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize(
    ("values", "threshold", "sign", "recedes"),
    [
        ([0.0, *FADING], 1.6, -1, False),
        ([0.0, *FADING, 99.0], 1.6, -1, False),
        (BREAK_IN, 0.88, -1, True),
        ([21, 22.1, 22.9, 24.2, 25, 26.3, 27.1, 28.4], 20, 1, False),
        ([1, 30], 20, 1, False),
        (FADING, None, -1, False),
    ],
)
def test_the_weight_of_the_readings_decides(values, threshold, sign, recedes, mirror):
    found = direction_of([mirror * np.array(values)], threshold and mirror * threshold)
    assert found == Direction(mirror * sign, recedes)
