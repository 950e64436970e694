"""Backtesting a model document of any family, and writing the report."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from app.core.errors import ModelError
from app.core.evaluation import backtest as core
from app.core.evaluation.comparison import HeldOutScores, held_out_crps
from app.core.evaluation.folds import has_life, subsample
from app.core.evaluation.metrics import Forecast, Scores
from app.core.evaluation.replay import (
    MAX_REPLAYED,
    SCANNED_READINGS,
    AdviceSettings,
    PolicyResult,
    Replay,
)
from app.core.history import History
from app.core.model import Model, Progress, no_progress
from app.core.screening import ScreenedModel
from app.core.screening.fleet import lives_of
from app.families.shared.document import FamilyDocument, Proposal
from app.schemas.backtest import (
    BacktestOptions,
    BacktestPrediction,
    BacktestRecord,
    BacktestReport,
    BacktestScores,
    BrierReport,
    FractionScores,
    LifeForecast,
    PolicyReport,
    ReplayReport,
)
from app.schemas.costs import CostsDocument

_FIT_WARNINGS_SHOWN = 8
_FIGURES = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")
_SLOW_FAMILIES, _SLOW_FOLDS = ("learned", "auto"), 10
"""These fits cross-validate within themselves. A judgement: each still sees 90% of the fleet."""
_REPLAYED_WITH_STATES = 25
"""A judgement. Such forecasts are simulated: 150 ms each on the NIST coatings, against 4 ms for an
exact one on the Virkler cracks."""
_LEAST_FAILURES, _MOST_UNITS = 6, 150
"""For the comparison with age alone. Judgements: with fewer failures a fold trains on under four,
and more units would slow every fit of a large fleet."""

Propose = Callable[[Sequence[History]], Proposal]


def run_backtest(
    document: FamilyDocument,
    histories: Sequence[History],
    options: BacktestOptions,
    progress: Progress = no_progress,
    propose: Propose | None = None,
) -> BacktestReport:
    """Backtest `propose`, or else `document.fit`. Raises ModelError where nothing can be scored.

    The caller makes `propose` from `options.family`, since `choice` imports this module.
    """
    if options.family and not propose:
        raise TypeError("Give the fit of `options.family` as `propose`.")
    fits_warned: Counter[str] = Counter()
    examples: dict[str, str] = {}

    def fit(training: Sequence[History]) -> Model[Any, Any]:
        proposal = propose(training) if propose else document.fit(training, no_progress)
        # Folds give the same warning with slightly different figures.
        kinds = {_FIGURES.sub("", warning): warning for warning in proposal.warnings}
        if isinstance(choice := proposal.diagnostics.get("choice"), dict):
            kinds[str(choice["chosen"])] = f"`auto` chose {choice['chosen']}."
        fits_warned.update(kinds.keys())
        examples.update(kinds)
        return proposal.document.build()

    costs = options.costs or document.costs
    most = options.max_replayed or (_REPLAYED_WITH_STATES if document.state_names else MAX_REPLAYED)
    settings = AdviceSettings(options.risk, costs.build() if costs else None, most)
    slow = (options.family or document.family) in _SLOW_FAMILIES
    ending = document.build()
    histories, groups = _lives(ending, histories, _groups(histories, options.groups))
    result = core.backtest(
        histories,
        ending,
        fit,
        fractions=options.fractions,
        groups=groups,
        progress=progress,
        max_folds=options.max_folds or (_SLOW_FOLDS if slow else core.MAX_FOLDS),
        alpha=options.alpha,
        horizon_band=options.horizon_band,
        brier=options.brier,
        replay=settings if options.replay else None,
    )
    common = [
        f"In {count} of {result.folds} fits: {examples[kind]}"
        for kind, count in fits_warned.most_common(_FIT_WARNINGS_SHOWN)
    ]
    return BacktestReport(
        **dict(_record(result.model)),
        units=result.units,
        survivors=result.survivors,
        folds=result.folds,
        unit=document.clock.unit,
        age_only=_record(result.age_only),
        age_only_with_survivors=_record(result.kaplan_meier) if result.survivors else None,
        brier=BrierReport(**asdict(result.brier)) if result.brier else None,
        replay=_replay(result.replay, settings, len(histories)) if result.replay else None,
        warnings=[*result.warnings, *common],
        predictions=[_prediction(each) for each in result.predictions],
    )


def compare_with_age(
    document: FamilyDocument,
    histories: Sequence[History],
    propose: Propose,
    progress: Progress = no_progress,
) -> HeldOutScores | None:
    """The scores of `propose`'s fits and of age alone on held-out units; None with few failures.

    `document` only decides where each history ends. A large fleet is sampled.
    """
    ending = document.build()
    histories = _lives(ending, histories, None)[0]
    ended = [ending.ended(history) for history in histories]
    failed = has_life(ended)
    if failed.sum() < _LEAST_FAILURES:
        return None
    # The sample keeps the fleet's share of failures, unless that would leave too few to score.
    failures = max(round(_MOST_UNITS * failed.mean()), 5 * _LEAST_FAILURES)
    kept = subsample(ended, failed, failures)
    kept |= subsample(ended, ~failed, _MOST_UNITS - int(kept.sum()))
    scores = held_out_crps(
        [histories[unit] for unit in np.flatnonzero(kept).tolist()],
        ending,
        lambda training: propose(training).document.build(),
        progress=progress,
    )
    return scores if scores.units.size > 1 else None


def loss_warnings(scores: HeldOutScores) -> tuple[str, ...]:
    """A warning if the model forecast the held-out units worse than age alone did."""
    own, by_age = 100 * scores.model.mean(), 100 * scores.age_only.mean()
    if scores.units.size < _LEAST_FAILURES or round(own, 1) <= round(by_age, 1):
        return ()
    return (
        f"This model forecasts worse than age alone. On {scores.units.size} failed units, each "
        f"left out of the fit, its CRPS was {own:.1f}% of life against {by_age:.1f}%. Do not plan "
        "on it before a backtest. The family 'auto' chooses a model by this score.",
    )


def _lives(
    model: ScreenedModel, histories: Sequence[History], groups: list[str] | None
) -> tuple[list[History], list[str] | None]:
    """Each life between overhauls is a unit, in the group of its history."""
    lives = [lives_of(model, history) for history in histories]
    if groups is not None:
        groups = [group for group, own in zip(groups, lives, strict=True) for _ in own]
    return [life for own in lives for life in own], groups


def _groups(histories: Sequence[History], named: dict[str, str] | None) -> list[str] | None:
    if named is None:
        return None
    names = [history.name for history in histories]
    if unknown := sorted(named.keys() - set(names)):
        raise ModelError(f"`groups` names '{unknown[0]}', which is not one of the units.")
    # No name holds a tab, so a lone unit cannot fall into a group that shares its name.
    return [named.get(name, f"{name}\t") for name in names]


def _scores(scores: Scores) -> BacktestScores:
    return BacktestScores(
        life_error_percent=100 * scores.life_error,
        bias_percent=100 * scores.bias,
        coverage_50=scores.coverage_50,
        coverage_90=scores.coverage_90,
        early_5=scores.early_5,
        early_1=scores.early_1,
        width_90_percent=None if scores.width_90 is None else 100 * scores.width_90,
        crps=scores.crps,
        crps_percent=100 * scores.relative_crps,
        alpha_lambda_accuracy=scores.alpha_lambda,
        forecasts=scores.forecasts,
        refused=scores.refused,
        past_horizon=scores.past_horizon,
    )


def _record(record: core.Record) -> BacktestRecord:
    return BacktestRecord(
        **dict(_scores(record.overall)),
        prognostic_horizon_percent=100 * record.prognostic_horizon,
        by_fraction=[
            FractionScores(fraction=fraction, **dict(_scores(scores)))
            for fraction, scores in record.by_fraction.items()
        ],
    )


def _replay(replay: Replay, settings: AdviceSettings, fleet_size: int) -> ReplayReport:
    def policy(result: PolicyResult) -> PolicyReport:
        return PolicyReport(
            failures=result.failures,
            replacements=result.replacements,
            censored=result.censored,
            failure_probability=result.failure_probability,
            life_used_percent=100 * result.life_used,
            cost_rate=result.cost_rate,
        )

    return ReplayReport(
        units=replay.units,
        risk=settings.risk,
        costs=CostsDocument(**asdict(settings.prices)),
        advice=policy(replay.advice),
        run_to_failure=policy(replay.run_to_failure),
        fixed_interval=policy(replay.fixed_interval),
        interval=replay.interval,
        notes=list(_replay_notes(replay, settings, fleet_size)),
    )


def _replay_notes(replay: Replay, settings: AdviceSettings, fleet_size: int) -> Iterator[str]:
    if settings.costs is None:
        yield (
            f"No costs were given, so the advice follows the risk limit of {settings.risk:g} "
            f"alone, with no lead time. Cost rates assume {settings.prices.planned:g} for a "
            f"planned replacement and {settings.prices.failure:g} for a failure."
        )
    yield (
        f"The first call for replacement was sought at up to {SCANNED_READINGS} of each unit's "
        "readings, and then between two of them. A brief false alarm may have been missed."
    )
    if replay.units < fleet_size:
        yield f"The advice was replayed for {replay.units} of the {fleet_size} units."
    if replay.refused:
        yield (
            f"For {replay.refused} of the units the model gave no advice at some readings, and "
            "they stayed in service."
        )
    if replay.run_to_failure.censored:
        yield (
            "Survivors count until their records end, by Kaplan-Meier. That assumes that none was "
            "removed because it was about to fail."
        )
    if unfinished := replay.run_to_failure.unfinished:
        yield (
            f"An estimated {100 * unfinished:.3g}% of units outlast the longest record. One that "
            "a rule leaves in service so long counts as a planned replacement then, so the life "
            "used is overstated and the cost of running to failure is rough."
        )


def _prediction(prediction: core.Prediction) -> BacktestPrediction:
    age = prediction.age

    def as_life(forecast: Forecast) -> LifeForecast:
        half, most = forecast.interval_50, forecast.interval_90
        return LifeForecast(
            median=age + forecast.median,
            interval_50=(age + half[0], age + half[1]) if half else None,
            interval_90=(age + most[0], age + most[1]) if most else None,
            past_horizon=forecast.past_horizon,
        )

    return BacktestPrediction(
        component=prediction.name,
        fraction=prediction.fraction,
        age=age,
        life=prediction.life,
        forecast=None if prediction.model.refused else as_life(prediction.model),
        reason=prediction.refusal,
        age_only=as_life(prediction.age_only),
    )
