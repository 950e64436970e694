"""Compiling the numerics ahead of the first request."""

import threading
from functools import cache

import numpy as np

from app.core.advice.replacement import advise
from app.core.history import Events, History
from app.families.registry import FAMILIES

_TAIL_RISK = 1e-5
_one_at_a_time = threading.Lock()


def warm_up() -> None:
    """The first run after an install compiles; later ones load the result from disk.

    Services that share a process share the work.
    """
    with _one_at_a_time:
        _forecast_the_examples()


@cache
def _forecast_the_examples() -> None:
    for family in FAMILIES.values():
        for document in family.warm_up_examples():
            model, ages = document.build(), np.array([1.0, 2.0])
            values = np.zeros((ages.size, document.has_signal + len(document.channel_names)))
            read = Events(observation_times=ages, observation_values=values)
            posterior = model.learn(History("unworn", read))
            costs = document.costs.build() if document.costs else None
            policy = posterior.threshold_policy(costs) if costs else None
            life = posterior.residual_life(posterior.horizon)
            advise(life, 0.0, _TAIL_RISK, costs, policy)
            posterior.bands(np.array([0.0, life.mean]))
            posterior.coming_replacements(posterior.horizon)
