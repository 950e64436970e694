"""What a trial forecast could have known of the environment to come."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from app.core.arrays import Floats
from app.core.diffusion.fit.fleet import Fleet, Foresight, Unit
from app.core.environment.base import Environment
from app.core.environment.load_path import LoadPath
from app.core.environment.outlook import ScheduleOutlook
from app.core.model import BAND_PROBABILITIES
from app.core.passage import level_bands
from app.core.passage.problem import Passage, SignalDraws

_BAND_WIDTH = float(ndtri(BAND_PROBABILITIES[-1]) - ndtri(BAND_PROBABILITIES[0]))


@dataclass(frozen=True)
class _KnownWear:
    """A `SignalLaw` with known rates and offsets, no diffusion, and a barrier out of reach."""

    coefficients: Floats
    gap: float
    dimension: int = 0

    def draw(self, normals: Floats) -> SignalDraws:
        count = len(normals)
        rates, offsets = (np.tile(each, (count, 1)) for each in np.split(self.coefficients, 2))
        return SignalDraws(rates, offsets, np.zeros(count), np.full(count, self.gap))


def is_random(environment: Environment[Any], unit: Unit) -> bool:
    outlook = environment.outlook(environment.start(unit.history.installation))
    return environment.columns > 1 and not isinstance(outlook, ScheduleOutlook)


def foresee(
    fleet: Fleet, units: Sequence[Unit], environment: Environment[Any], coefficients: Floats
) -> Foresight:
    """Each trial's outlook, as the centre and spread of the wear under typical `coefficients`."""
    rates = coefficients[: environment.columns]
    towards = rates / (rates @ rates or 1.0)
    loads, doubts = np.zeros((2, fleet.trials[0].size, coefficients.size))
    for trial, (number, cut) in enumerate(zip(*fleet.trials, strict=True)):
        history, age = units[number].history, float(fleet.times[fleet.bounds[number, cut + 1]])
        log, _ = environment.fold(
            environment.start(history.installation), history.events.until(age)
        )
        ahead = float(fleet.ends[number]) - age
        reach = 4 * (np.abs(rates).max() * ahead + np.abs(coefficients[rates.size :]).max())
        wear = _KnownWear(coefficients, float(reach) or 1.0)
        problem = Passage(wear, LoadPath.empty(rates.size), environment.outlook(log), age=age)
        bands = level_bands(problem, np.array([ahead]))[:, 0] / ahead
        usual = environment.mean_load(log)
        loads[trial, : rates.size] = usual + towards * (np.median(bands) - usual @ rates)
        doubts[trial, : rates.size] = towards * (bands[-1] - bands[0]) / _BAND_WIDTH
    return Foresight(loads, doubts)
