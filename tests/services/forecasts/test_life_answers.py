import numpy as np
import pytest

from app.core.life.residual_life import ResidualLife
from app.schemas.forecasts import ComponentAnswer, LifeQuestion
from app.services.forecasts.life_answers import life_answer


def uniform(horizon, resolution):
    times = np.array([0.0, horizon])
    return ResidualLife.tabulated(times, times / 1e6, method="", error=1e-3, resolution=resolution)


@pytest.mark.parametrize(("time", "resolution"), [(100, 1e-3), (10_000, 1e-7)])
def test_a_duration_past_the_horizon_has_the_resolution_of_its_own_forecast(time, resolution):
    answer = life_answer(
        ComponentAnswer(at=0, unit="hours", model_revision=1, history_version=0, warnings=[]),
        uniform(10, 1e-7),
        lambda horizon: uniform(horizon, 1e-3),
        LifeQuestion(t=[time]),
        lambda duration: None,
    )
    assert answer.resolution == resolution
    assert bool(answer.warnings) == (resolution > 1e-6)
