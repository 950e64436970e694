"""The screening of readings: its false alarms, washes, corrupted fleets and cost.

Name parts to run only those: `false_alarms`, `washes`, `washed_backtests`, `clean`, `corruption`,
`glitches` and `cost`.
"""

import csv
import gzip
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from app.core.history import History
from app.core.model import Model, no_progress
from app.core.screening import findings_of
from app.core.screening.fleet import for_fleet, screen_fleet
from app.core.support.arrays import Floats
from app.families.registry import parse_model
from app.families.shared.backtest import run_backtest
from app.families.shared.document import FamilyDocument
from app.schemas.backtest import BacktestOptions, BacktestReport
from benchmarks.harness import Figure, cpu_seconds, report
from benchmarks.real_fleets import accuracy, sets
from tests.oracles.faulty_signals import ENGINE, corrupted, engine, read
from tests.oracles.public_data import DATA_DIR

_UNFITTED = {name: ENGINE[name] for name in ("family", "clock")} | {"signal": {"threshold": 0}}
_CORRUPTED = (
    ("virkler", "diffusion"),
    ("gaas_laser", "diffusion"),
    ("cmapss_fd001", "diffusion"),
    ("cmapss_fd001", "learned"),
    ("severson_lfp", "diffusion"),
    ("severson_lfp", "learned"),
)
_WITH_FINDINGS = (
    "hse_filter",
    "esrel_filter",
    "severson_lfp",
    "tju_nca",
    "femto_bearing",
    "device_b",
)
"""The tuning sets in which the screening finds anything."""
_PARTS, _WATCHED = 1000, 200
_WASH_INTERVAL = 2000.0


def _clean_signals(random: np.random.Generator) -> dict[str, Callable[[], History]]:
    """Each falls from about 60 towards 0."""

    def walk(count: int, bend: float = 1.0, noise: float = 0.0, step: float = 1e-9) -> History:
        times = random.exponential(1, count).cumsum()
        wear = 55 * (times / times[-1]) ** bend
        wear += np.cumsum(random.normal(0, 2 * np.sqrt(np.diff(times, prepend=0) / times[-1])))
        return read(times, step * np.round((60 - wear + random.normal(0, noise, count)) / step))

    return {
        "noisy engines": lambda: engine(random).history(declared=False),
        "10 exact readings": lambda: walk(10),
        "200 exact readings": lambda: walk(200),
        "100 on a curve, with noise": lambda: walk(100, bend=4, noise=0.3),
        "300 rounded to whole numbers": lambda: walk(300, step=1),
    }


def false_alarms() -> Iterator[Figure]:
    random, unfitted = np.random.default_rng(0), parse_model(_UNFITTED).build()
    for name, draw in _clean_signals(random).items():
        found = [findings_of(unfitted, draw()) for _ in range(_PARTS)]
        aside = np.mean([any(each.sets_aside for each in own) for own in found])
        steps = np.mean([any(not each.sets_aside for each in own) for own in found])
        detail = f"no prior; {100 * steps:.1f}% with a step"
        yield Figure(f"Parts with a reading set aside, %: {name}", 100 * aside, detail, at_most=1)
    model, ever = parse_model(ENGINE).build(), 0
    for _ in range(_WATCHED):
        unit = engine(random).history(declared=False)
        ever += any(
            each.sets_aside
            for age in unit.events.observation_times
            for each in findings_of(model, unit.until(age))
        )
    name, detail = "The same, at any time: noisy engines", "with their prior; asked at each reading"
    yield Figure(name, 100 * ever / _WATCHED, detail, at_most=1)


def _fitted_to_washes(random: np.random.Generator, declared: bool) -> Model[Any, Any]:
    fleet = [engine(random, _WASH_INTERVAL).history(declared, f"{n}") for n in range(40)]
    return parse_model(_UNFITTED).fit(fleet, no_progress).document.build()


def washes() -> Iterator[Figure]:
    """Five models are fitted to 40 washed engines each, and forecast others at random ages."""
    for declared in (True, False):
        random = np.random.default_rng(1)
        models = [_fitted_to_washes(random, declared) for _ in range(5)]
        held: list[list[bool]] = []
        while len(held) < _PARTS:
            unit, age = engine(random, _WASH_INTERVAL), 25.0 * random.integers(4, 400)
            if age < unit.life():
                posterior = models[len(held) % len(models)].learn(unit.history(declared), age)
                left = np.array([unit.life(washed_until=age), unit.life()]) - age
                ranks = posterior.residual_life(posterior.horizon).cdf(left)
                held.append([*(np.abs(ranks - 0.5) < 0.45), ranks[1] < 0.05])
        unwashed, washed, early = np.mean(held, axis=0)
        yield Figure(
            f"90% coverage of the life with no further wash: {'' if declared else 'un'}declared",
            unwashed,
            f"if washes go on, {washed:.2f}, and {early:.1%} fail before the 5% quantile",
            at_least=0.87 if declared else 0.8,
            at_most=0.93 if declared else None,
        )


def _backtest(document: FamilyDocument, histories: Sequence[History]) -> BacktestReport:
    options = BacktestOptions(max_folds=5, brier=False, replay=False)
    return run_backtest(document, histories, options)


def washed_backtests() -> Iterator[Figure]:
    """What `wearcast backtest` reports of 150 washed engines."""
    for declared in (True, False):
        random = np.random.default_rng(1)
        fleet = [engine(random, _WASH_INTERVAL).history(declared, f"{n}") for n in range(150)]
        found = _backtest(parse_model(_UNFITTED), fleet)
        yield Figure(
            f"90% coverage in a backtest: washes {'' if declared else 'un'}declared",
            found.coverage_90,
            f"{found.forecasts} forecasts; CRPS {found.crps_percent:.3g}%",
            at_least=0.87 if declared else 0.8,
            at_most=0.93 if declared else None,
        )


def clean(
    names: Sequence[str] = _WITH_FINDINGS, families: Sequence[str] = ("diffusion", "learned")
) -> Iterator[Figure]:
    for family, name in product(families, names):
        on, off = accuracy.screened_and_not(name, family)
        label, detail = f"{name}, {family}", f"{on.crps:.3g}% against {off.crps:.3g}%"
        yield Figure(f"{label}: CRPS over the unscreened", on.crps / off.crps, detail, at_most=1.02)


def corruption(cases: Sequence[tuple[str, str]] = _CORRUPTED, seeds: int = 3) -> Iterator[Figure]:
    for name, family in cases:
        fleet = sets.one_signal(name, family)
        before = _backtest(fleet.document, fleet.histories).crps_percent
        fleets = (corrupted(fleet.histories, np.random.default_rng(seed)) for seed in range(seeds))
        ratios = [_backtest(fleet.document, each).crps_percent / before for each in fleets]
        detail = f"clean {before:.3g}%; each seed: {', '.join(f'{each:.2f}' for each in ratios)}"
        yield Figure(
            f"{name}, {family}: CRPS over the clean one",
            float(np.mean(ratios)),
            detail,
            at_most=1.1,
        )


def glitches(families: Sequence[str] = ("diffusion", "learned")) -> Iterator[Figure]:
    with gzip.open(DATA_DIR / "severson_lfp" / "readings_full.csv.gz", "rt") as file:
        header, *rows = (row[:3] for row in csv.reader(file))
    for family in families:
        fleet = sets.read(header, rows, sets.SETS["severson_lfp"], family)
        found = _backtest(fleet.document, fleet.histories)
        detail = f"CRPS {found.crps_percent:.3g}%; {found.units} units"
        yield Figure(f"Severson unthinned, {family}: refused", found.refused, detail, at_most=0)


def cost() -> Iterator[Figure]:
    random, document = np.random.default_rng(2), parse_model(ENGINE)
    unit = engine(random).history(declared=False).until(4000)

    def forecast(model: Model[Any, Any]) -> Floats:
        posterior = model.learn(unit)
        return np.asarray(posterior.residual_life(posterior.horizon).cdf(np.ones(1)))

    models = document.build(), document.family_model()
    screened, bare = (cpu_seconds(partial(forecast, model), repeats=30) for model in models)
    detail = f"{1e3 * screened:.2f} ms against {1e3 * bare:.2f} ms, for 161 readings"
    yield Figure("A fold and a forecast, over the family's alone", screened / bare, detail)
    fleet = [engine(random).history(False, f"{n}") for n in range(4000)]
    rows = sum(each.events.size for each in fleet)
    seconds = cpu_seconds(lambda: screen_fleet(for_fleet(document.build(), fleet), fleet), 1)
    yield Figure("Screening a million readings for a fit, s", seconds * 1e6 / rows, "4,000 units")


def figures(names: Sequence[str] = ()) -> Iterator[Figure]:
    parts: list[Callable[[], Iterator[Figure]]] = [
        false_alarms,
        washes,
        washed_backtests,
        clean,
        corruption,
        glitches,
        cost,
    ]
    with threadpool_limits(1):
        for part in parts:
            if not names or part.__name__ in names:
                yield from part()


if __name__ == "__main__":
    report(figures(sys.argv[1:]))
