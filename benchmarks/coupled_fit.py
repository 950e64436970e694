"""Fits of simulated fleets beside those of the thesis, and what interaction does for life error."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from app.core.support.arrays import Floats
from app.families.coupled.document import CoupledDocument
from app.families.coupled.fit.procedure import fit_system
from app.families.coupled.model import CoupledModel
from benchmarks.harness import Figure, report
from tests.oracles.coupled_systems import (
    CONTINUOUS_EFFECTS,
    DISCRETE_EFFECTS,
    FRACTIONS,
    continuous_system,
    discrete_system,
    life_errors,
    minimal,
    plain_fleet,
)

FLEETS = 30
SYSTEMS = 50
TABLE_5_2_2 = np.array([[0, 0.119, 0.231], [0.043, 0, 0.022], [0.046, 0.077, 0]])
TABLE_6_4_2 = np.array([[0.003, 0.054, 0.074], [0.066, 0.001, 0.092], [0.084, 0.076, 0]])


def effect_errors(document: CoupledDocument, interval: float, seed: int) -> Floats:
    histories = plain_fleet(document, SYSTEMS, interval, seed, substeps=10)
    fitted = fit_system(minimal(document).family_model(), histories).members.system.effects
    return np.asarray(fitted - document.family_model().members.system.effects)


def two_stage_errors(seed: int) -> Floats:
    """The thesis's estimator (6.3.1), the mean of each system's least squares, on a like fleet."""
    estimates = []
    for history in plain_fleet(continuous_system(), SYSTEMS, 0.1, seed, substeps=10):
        if history.failed:
            signals = history.events.observation_values
            inputs = np.column_stack([signals[:-1], np.ones(len(signals) - 1)])
            estimates.append(np.linalg.lstsq(inputs, np.diff(signals, axis=0) / 0.1)[0][:3])
    return np.asarray(np.mean(estimates, axis=0) - CONTINUOUS_EFFECTS)


def _size(errors: Floats) -> float:
    """The root mean square, over the six effects between members. Any others only add to it."""
    return float(np.sqrt((errors**2).sum() / 6))


def recovery() -> Iterator[Figure]:
    discrete, continuous = TABLE_5_2_2 - DISCRETE_EFFECTS, TABLE_6_4_2 - CONTINUOUS_EFFECTS
    for name, document, interval, scale, thesis in (
        ("continuous", continuous_system(), 0.1, 1, continuous),
        ("discrete, scaled as Figure 5.2.1", discrete_system(), 1.0, 10, discrete),
        ("discrete, unscaled", discrete_system(strength=1, noise=1), 1.0, 1, discrete),
    ):
        errors = np.array(list(map(partial(effect_errors, document, interval), range(FLEETS))))
        sizes = np.array([_size(one / scale) for one in errors])
        detail = (
            f"median of {FLEETS} fleets; {np.sum(sizes <= _size(thesis))} are as close as the "
            f"thesis's one; largest bias {np.abs(errors.mean(axis=0)).max() / scale:.4f}"
        )
        median = float(np.median(sizes))
        yield Figure(
            f"RMS error of effects: {name}", median, detail, at_most=round(_size(thesis), 4)
        )
    two_stage = float(np.median([_size(two_stage_errors(seed)) for seed in range(FLEETS)]))
    yield Figure("RMS error of the thesis's estimator: continuous", two_stage, "the same fleets")


def prediction() -> Iterator[Figure]:
    for name, document, interval in (
        ("continuous", continuous_system(), 0.1),
        ("discrete", discrete_system(), 1.0),
    ):
        assert document.horizon is not None
        past = plain_fleet(document, SYSTEMS, interval, seed=100)
        later = [one for one in plain_fleet(document, 30, interval, seed=101) if one.failed]
        fits = (
            fit_system(minimal(document).family_model(), past, interacting=on)
            for on in (True, False)
        )
        ours, apart = (
            life_errors(CoupledModel(fit.members), later, document.horizon) for fit in fits
        )
        for fraction, error, bound in zip(FRACTIONS, ours, apart, strict=True):
            detail = f"{len(later)} other systems; the bound is the fit without interaction"
            yield Figure(
                f"Life error % at {fraction:.0%}: {name}", error, detail, at_most=round(bound, 2)
            )


def figures() -> Iterator[Figure]:
    yield from recovery()
    yield from prediction()


if __name__ == "__main__":
    report(figures())
