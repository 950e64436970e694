"""The integrated Brier score at landmark ages: a proper score in which survivors count.

Each unit still in service at a landmark age s, whether it later failed or not, is forecast from
its events up to s. With F that forecast's CDF and T the unit's life, its score is the mean over
the ages t from s to a limit of

    w(t) (F(t - s) - [T <= t])^2,    w(t) = G(s) / G(T-)   if it was seen to fail by t,
                                            G(s) / G(t)    if it was seen in service after t,
                                            0              otherwise.

G is the Kaplan-Meier probability of being still under observation. These inverse probability of
censoring weights give the score the mean that it would have with no censoring, which the true
law minimises. They assume that the end of observation says nothing of a unit's health. The
landmarks and the limit come from the training units, so a unit's own life does not choose them.

Source: Graf, Schmoor, Sauerbrei and Schumacher (1999), "Assessment and comparison of prognostic
classification schemes for survival data", Statistics in Medicine 18, 2529-2545.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.errors import ModelError
from app.core.evaluation import FRACTIONS
from app.core.evaluation.folds import Fold
from app.core.evaluation.truths import Truths
from app.core.history import History, Outcome
from app.core.life.residual_life import ResidualLife
from app.core.stats.censored import kaplan_meier
from app.core.support.arrays import Bools, Floats

_LIMIT_QUANTILE = 0.9
"""The limit is this quantile of the training histories' lengths. A judgement: a tenth of the
units are observed for longer, which keeps the weights under about 10."""
_AGES = 200
"""The points of the midpoint rule. The jump at T then moves a unit's score by w / 400 at most."""


@dataclass(frozen=True)
class Censoring:
    """G(t), the Kaplan-Meier probability that observation goes on past the age t."""

    times: Floats
    survival: Floats

    @classmethod
    def of(cls, ends: Floats, failed: Bools) -> "Censoring":
        # At equal ages a failure comes first, so it was not at risk of that censoring.
        return cls(*kaplan_meier(np.where(failed, np.nextafter(ends, -np.inf), ends), ~failed))

    def __call__(self, ages: Floats | float) -> Floats:
        steps = np.searchsorted(self.times, ages, side="right")
        return np.asarray(np.append(1.0, self.survival)[steps])


@dataclass(frozen=True)
class LandmarkScore:
    unit: int
    model: float
    age_only: float
    refused: bool
    """The model gave no forecast, so it has the score of age alone."""


@dataclass(frozen=True)
class BrierScores:
    """Means over the forecasts. 0 is perfect, and always saying "even odds" scores 0.25."""

    model: float
    age_only: float
    units: int
    forecasts: int
    refused: int

    @classmethod
    def of(cls, scores: Sequence[LandmarkScore]) -> "BrierScores":
        return cls(
            model=float(np.mean([each.model for each in scores])),
            age_only=float(np.mean([each.age_only for each in scores])),
            units=len({each.unit for each in scores}),
            forecasts=len(scores),
            refused=sum(each.refused for each in scores),
        )


def landmark_scores(
    fold: Fold, unit: int, history: History, truths: Truths
) -> Iterator[LandmarkScore]:
    """A held-out unit's scores, at `FRACTIONS` of the median length of the training histories."""
    lengths = fold.ends[fold.ends > 0]
    if not lengths.size:
        return
    median, limit = np.quantile(lengths, [0.5, _LIMIT_QUANTILE]).tolist()
    for age in (fraction * median for fraction in FRACTIONS if fraction * median < history.end):
        ends, failed = truths.at(age)
        if ends[unit] <= age:
            continue
        outcome = Outcome(float(ends[unit]), "failed" if failed[unit] else "removed")
        truth, censoring = replace(history, outcome=outcome), Censoring.of(ends, failed)
        by_age = integrated_brier(fold.by_age(age), age, limit, truth, censoring)
        try:
            law = fold.forecast(history.until(age), age)
            own, refused = integrated_brier(law, age, limit, truth, censoring), False
        except ModelError:
            own, refused = by_age, True
        yield LandmarkScore(unit, own, by_age, refused)


def integrated_brier(
    law: ResidualLife, age: float, limit: float, history: History, censoring: Censoring
) -> float:
    """The score of one forecast, made at `age` for a unit that was in service after it."""
    durations = (limit - age) * (np.arange(_AGES) + 0.5) / _AGES
    ended = history.end <= age + durations
    observed = censoring(np.minimum(age + durations, np.nextafter(history.end, -np.inf)))
    weights = (history.failed | ~ended) * censoring(age) / observed
    cdf = law.coarse.cdf(np.minimum(durations, law.horizon))
    return float(np.mean(weights * (cdf - ended) ** 2))
