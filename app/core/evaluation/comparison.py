"""A quick paired comparison of ways to forecast, by cross-validated CRPS.

A failed unit's score is the mean, over a few fractions of its life, of CRPS / life. The folds and
the units scored depend on the histories alone, so the scores of two fits pair up unit by unit,
and their difference has the standard error of a paired t test.

The reference is the Kaplan-Meier forecast from age alone. Where the oldest training unit is a
survivor, that says nothing of greater ages, so every CRPS is then integrated only to that age.

Only failed units are scored, which favours short forecasts in a fleet with many survivors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.errors import ModelError
from app.core.evaluation import FRACTIONS
from app.core.evaluation.folds import (
    Fit,
    Fold,
    cases,
    deal,
    fitted_folds,
    has_life,
    subsample,
)
from app.core.evaluation.metrics import crps
from app.core.evaluation.truths import Truths
from app.core.history import History
from app.core.model import Model, Progress, no_progress
from app.core.support.arrays import Floats, Ints

_FOLDS, _MOST_SCORED = 3, 100
"""Judgements. Three fits to two thirds of a fleet cost about two fits to all of it, and 100 units
give a mean difference to a tenth of its standard deviation between units."""


@dataclass(frozen=True)
class HeldOutScores:
    units: Ints
    """(scored,), rising: positions among the histories."""
    model: Floats
    """(scored,): each unit's mean CRPS / life. A refused forecast takes that of age alone."""
    age_only: Floats
    refused: float
    """The fraction of the forecasts that the model refused, or had no fit for."""


def held_out_crps(
    histories: Sequence[History],
    model_for_ending: Model[Any, Any],
    fit: Fit,
    *,
    folds: int = _FOLDS,
    most_scored: int = _MOST_SCORED,
    fractions: Sequence[float] = FRACTIONS,
    progress: Progress = no_progress,
) -> HeldOutScores:
    """Score `fit` and age alone on the same folds. Raises FitError if no unit has failed.

    `model_for_ending` only decides where each history ends. Give the same for every candidate.
    """
    ended = [model_for_ending.ended(history) for history in histories]
    held_out, _ = deal(ended, None, folds)
    scored = subsample(ended, has_life(ended), most_scored)
    rows, truths = np.zeros((len(ended), 3)), Truths.of(model_for_ending, histories, ended)
    for fold in fitted_folds(ended, truths, held_out, fit, progress):
        for unit in np.flatnonzero(fold.held_out & scored).tolist():
            found = [_scores(fold, *each) for each in cases(ended[unit], unit, truths, fractions)]
            scored[unit], rows[unit] = bool(found), np.mean(found, axis=0) if found else 0.0
    model, age_only, refused = rows[scored].T
    share = float(refused.mean()) if refused.size else 0.0
    return HeldOutScores(np.flatnonzero(scored), model, age_only, share)


def paired_difference(first: Floats, second: Floats) -> tuple[float, float]:
    """The mean of first - second and its standard error, which is infinite for a single pair."""
    differences = first - second
    variance = differences.var(ddof=1) if differences.size > 1 else np.inf
    return float(differences.mean()), float(np.sqrt(variance / differences.size))


def _scores(
    fold: Fold, _fraction: float, known: History, age: float, life: float
) -> tuple[float, float, bool]:
    """The relative CRPS of the model and of age alone, and whether the model refused."""
    remaining, by_age = life - age, fold.by_age(age)
    limit = by_age.horizon if by_age.beyond_horizon > 0 else np.inf
    reference = crps(by_age, remaining, limit) / life
    try:
        own = crps(fold.forecast(known, age).coarse, remaining, limit) / life
    except ModelError:
        return reference, reference, True
    return own, reference, False
