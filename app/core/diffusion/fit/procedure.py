"""From a fleet's histories to the prior of a new unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.diffusion.fit.candidate import Candidate, Form, Trials
from app.core.diffusion.fit.diagnostics import IncrementChecks, check_increments
from app.core.diffusion.fit.evidence import Shape
from app.core.diffusion.fit.fleet import Fleet, Unit
from app.core.diffusion.fit.foresight import foresee, is_random
from app.core.diffusion.fit.screening import direction, listed, usable_units
from app.core.diffusion.fit.search import ROUNDS, Finalist, finalists, winner
from app.core.diffusion.model import DiffusionModel
from app.core.diffusion.prior import Calibration, InverseGamma, Normal
from app.core.diffusion.transform import Identity
from app.core.history import History
from app.core.model import Progress
from app.core.signal import ended_at_crossing
from app.core.time_scale import TimeScale

_MOST_SEARCHED = 400
"""A larger fleet has its shape chosen on this many units. Its prior is fitted to all."""
_MOST_FORESEEN = 60
"""The same, where each trial needs a forecast of the environment."""
_FEW_UNITS = 8
_WIDE_SPREAD = 2.0


@dataclass(frozen=True)
class Brief:
    """What the fit is told, beyond the present model."""

    choose_shape: bool
    basis: Floats | None = None
    """Independent coefficients to fit, in place of a rate and perhaps an offset for each state."""
    has_states: bool = False
    has_offsets: bool = False
    """Fit offsets even if the readings do not clearly show them."""
    noisy: bool = True


@dataclass(frozen=True)
class Fitted:
    """A prior in the units of a model. `mean` and `covariance` are the coefficients' marginals."""

    shape: Shape
    sign: float
    threshold: Normal
    initial: Normal | None
    mean: Floats
    covariance: Floats
    variance: InverseGamma
    noise_ratio: float
    calibration: Calibration
    units: int
    failures: int
    finalists: list[Finalist]
    chosen: Finalist
    checks: IncrementChecks | None
    warnings: tuple[str, ...]


def fit_fleet(
    model: DiffusionModel, brief: Brief, histories: Sequence[History], progress: Progress
) -> Fitted:
    prior, environment = model.prior, model.environment
    given = Shape() if brief.choose_shape else Shape(prior.transform, prior.time_scale)
    units, form, warnings = _prepared(model, brief, histories, given)
    random = is_random(environment, units[0])
    sample = _sample(units, _MOST_FORESEEN if random else _MOST_SEARCHED)
    fleet = Fleet.of(sample, environment, given.time_scale)
    if brief.basis is None and brief.has_states and environment.columns > 1:
        form = _with_offsets_if_seen(fleet, form, given, brief.has_offsets)
    if random:
        progress(0.0, "forecasting each unit's environment")
        pilot = Candidate.fitted(fleet, form, given, ROUNDS)
        typical = form.basis @ _coefficients(pilot, brief, environment.columns)[0]
        typical[: environment.columns] *= pilot.increments.span_unit / fleet.typical_end
        fleet = replace(fleet, foresight=foresee(fleet, sample, environment, form.sign * typical))
    if brief.choose_shape and fleet.trials[0].size:
        entrants = finalists(fleet, form, progress)
    else:
        entrants = [Finalist("as given", 0, Candidate.fitted(fleet, form, given, ROUNDS))]
    chosen = winner(entrants)
    shape = chosen.candidate.increments.shape

    progress(0.9, "fitting the fleet's prior")
    if len(sample) < len(units) or (environment.columns > 1 and shape.time_scale != TimeScale()):
        fleet = Fleet.of(units, environment, shape.time_scale)
    final = Candidate.fitted(fleet, form, shape, ROUNDS)
    increments, population = final.increments, final.population
    variance_unit = increments.level_unit**2 / increments.span_unit
    mean, covariance = _coefficients(final, brief, environment.columns)
    if brief.basis is None:
        warnings += _unseen_warnings(final, model.column_names)
    held_out = chosen.candidate.held_out
    return Fitted(
        shape,
        form.sign,
        _threshold(final),
        prior.initial if prior.initial and not prior.initial.sd else _initial(final),
        mean,
        covariance,
        InverseGamma(population.shape, population.scale * variance_unit),
        final.noise_ratio * increments.span_unit,
        Calibration(final.persistence, held_out.spread),
        fleet.size,
        int(fleet.failed.sum()),
        entrants,
        chosen,
        check_increments(final),
        (*warnings, *_doubts(final, held_out)),
    )


def _sample(units: list[Unit], most: int) -> list[Unit]:
    """At most about `most` units, evenly through the failed ones and through the others."""
    stride = -(-len(units) // most)
    if stride == 1:
        return units
    failed = [unit for unit in units if unit.history.failed]
    return failed[::stride] + [unit for unit in units if not unit.history.failed][::stride]


def _coefficients(candidate: Candidate, brief: Brief, columns: int) -> tuple[Floats, Floats]:
    """Their marginal mean and covariance, in the model's units."""
    increments, population = candidate.increments, candidate.population
    units = increments.coefficient_units
    mean = (increments.pooled + population.mean) * units
    covariance = population.covariance * population.scale / (population.shape - 1)
    covariance = covariance * np.outer(units, units)
    if brief.basis is None:
        return _with_unseen_filled(candidate, mean, covariance, columns)
    return mean, covariance


def _prepared(
    model: DiffusionModel, brief: Brief, histories: Sequence[History], shape: Shape
) -> tuple[list[Unit], Form, list[str]]:
    """The units as far as they count, and whether they fail at one threshold or at their own."""
    prior, columns = model.prior, model.environment.columns
    initial = prior.initial.mean if prior.initial and not prior.initial.sd else None
    units, warnings = usable_units(histories, initial, shape.transform)
    threshold = prior.threshold.mean if prior.threshold else None
    sign = prior.sign if prior.sign and threshold is not None else direction(units, threshold)
    basis = np.eye(2 * columns, columns) if brief.basis is None else brief.basis
    form = Form(basis, np.full(basis.shape[1], brief.basis is None), sign, threshold, brief.noisy)
    failures = [unit for unit in units if unit.history.failed]
    if prior.threshold is None or (prior.threshold.sd and failures):
        return units, replace(form, threshold=None), warnings
    assert threshold is not None
    short = _failed_short(model, form, shape, units) if failures else []
    if len(short) >= max(2, len(failures) / 10):
        warnings.append(
            f"{len(short)} of {len(failures)} failures came clearly short of the threshold "
            f"{threshold:g}, so the threshold was fitted to the levels at failure."
        )
        return units, replace(form, threshold=None), warnings
    if short:
        warnings.append(
            "Failed clearly short of the threshold, which the model cannot foresee: "
            f"{listed(short)}."
        )
    cut = [ended_at_crossing(history, threshold, sign) for history in histories]
    cut = [replace(each, outcome=None) if each.name in short else each for each in cut]
    units, left_out = usable_units(cut, initial, shape.transform)
    return units, form, left_out + warnings[len(warnings) - bool(short) :]


def _failed_short(model: DiffusionModel, form: Form, shape: Shape, units: list[Unit]) -> list[str]:
    """The failures that neither the time since the last reading nor its error can explain."""
    assert form.threshold is not None
    unreached = np.array(
        [
            unit.history.failed and np.all(form.sign * (unit.values - form.threshold) < 0)
            for unit in units
        ]
    )
    if not unreached.any():
        return []
    fleet = Fleet.of(units, model.environment, shape.time_scale)
    candidate = Candidate.fitted(fleet, form, shape, ROUNDS)
    levels, variances = candidate.end_levels
    # A path that bends upwards covers more after its last reading than a straight fit expects.
    coasted = np.abs(levels - candidate.increments.levels[fleet.lasts]) * (
        fleet.ends > fleet.times[fleet.lasts]
    )
    shortfall = form.sign * (candidate.threshold(unreached).mean - levels)
    short = unreached & (shortfall > 3 * np.sqrt(variances) + 2 * coasted + 0.01)
    return [name for name, is_short in zip(fleet.names, short, strict=True) if is_short]


def _with_offsets_if_seen(fleet: Fleet, form: Form, shape: Shape, forced: bool) -> Form:
    """Add an offset for each state but the first, if the Bayesian information criterion agrees."""
    columns = len(form.basis) // 2
    basis = np.delete(np.eye(2 * columns), columns, axis=1)
    wider = replace(form, basis=basis, together=np.arange(2 * columns - 1) < columns)
    if forced:
        return wider
    if not fleet.jumps.any():
        return form
    plain, jumping = (Candidate.fitted(fleet, each, shape, 5) for each in (form, wider))
    price = (columns - 1) * np.log(fleet.times.size)
    return wider if jumping.log_likelihood - plain.log_likelihood > price else form


def _unseen(candidate: Candidate) -> Bools:
    return np.asarray(~candidate.increments.rows[:, :-1].any(axis=0))


def _with_unseen_filled(
    candidate: Candidate, mean: Floats, covariance: Floats, columns: int
) -> tuple[Floats, Floats]:
    """A state never visited gets the mean of the other rates, as uncertain as the largest is large.

    An offset never seen is 0.
    """
    unseen, is_rate = _unseen(candidate), np.arange(mean.size) < columns
    others = mean[is_rate & ~unseen]
    doubt = others @ others / others.size + np.diag(covariance)[is_rate & ~unseen].max()
    covariance = covariance * np.outer(~unseen, ~unseen) + np.diag(unseen * is_rate * doubt)
    return np.where(unseen, is_rate * others.mean(), mean), covariance


def _unseen_warnings(candidate: Candidate, names: tuple[str, ...]) -> list[str]:
    unseen = [name for name, never in zip(names, _unseen(candidate), strict=False) if never]
    if not unseen:
        return []
    return [
        f"No unit was in {listed(unseen)} between two readings. The rate there is a wide guess "
        "from the other states."
    ]


def _in_signal_units(candidate: Candidate, level: Normal) -> Normal:
    transform, unit = candidate.increments.shape.transform, candidate.increments.level_unit
    mean = float(transform.inverse(level.mean * unit))
    return Normal(mean, level.sd * unit / float(transform.slope(mean)))


def _threshold(candidate: Candidate) -> Normal:
    if candidate.form.threshold is not None:
        return Normal(candidate.form.threshold)
    everyone = np.ones(candidate.increments.fleet.size, dtype=bool)
    return _in_signal_units(candidate, candidate.threshold(everyone))


def _initial(candidate: Candidate) -> Normal | None:
    """The level when new, if the units were first read early enough to show it."""
    increments, fleet, sign = candidate.increments, candidate.increments.fleet, candidate.form.sign
    ages, values = fleet.times[fleet.firsts], fleet.values[fleet.firsts]
    if not ages.any() and np.ptp(values) == 0:
        return Normal(float(values[0]))
    spans = increments.shape.time_scale(ages) / increments.span_unit
    early = spans <= 0.1
    if early.sum() < max(3, fleet.size / 2):
        return None
    drift = (increments.levels[fleet.lasts] - increments.levels[fleet.firsts]).sum()
    levels = (increments.levels[fleet.firsts] - spans * drift / increments.spans.sum())[early]
    sd = max(float(levels.std(ddof=1)) * np.sqrt(1 + 3 / levels.size), 1e-6)
    if isinstance(increments.shape.transform, Identity) or sd < 1:
        initial = _in_signal_units(candidate, Normal(float(levels.mean()), sd))
        if sign * (_threshold(candidate).mean - initial.mean) > 0:
            return initial
    return None


def _doubts(candidate: Candidate, held_out: Trials) -> Iterator[str]:
    fleet, form = candidate.increments.fleet, candidate.form
    if fleet.size == 1:
        yield (
            f"Only '{fleet.names[0]}' could be used, so the spread between units is a guess and "
            "the intervals could not be checked. Fit again when there are more units."
        )
    elif fleet.size < _FEW_UNITS:
        yield f"Only {fleet.size} units could be used, so the spreads and intervals are rough."
    if form.threshold is None and fleet.failed.sum() < _FEW_UNITS:
        yield f"The threshold rests on few failures ({fleet.failed.sum()}), so its spread is rough."
    start = float(np.median(fleet.values[fleet.firsts]))
    goal = _threshold(candidate).mean - start
    covered = float(np.max((fleet.values - start) / goal)) if goal else 1.0
    if form.sign * (fleet.values[fleet.lasts] - fleet.values[fleet.firsts]).sum() <= 0:
        yield "On the whole the signal moves away from the threshold. Check the threshold."
    elif covered < 0.5:
        yield (
            f"No unit has gone more than {covered:.0%} of the way to the threshold. Forecasts "
            "assume that the paths keep their shape beyond that, which nothing has checked."
        )
    if held_out.spread > _WIDE_SPREAD:
        yield (
            f"Intervals had to be widened {held_out.spread:.1f} times to hold the held-out units, "
            "so a drifting signal describes this fleet poorly. Run a backtest before relying on it."
        )
