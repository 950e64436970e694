"""Five-fold backtests on one signal. CRPS is in percent of life, over the units that failed."""

import runpy
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import gmean

from app.cli.fit_inputs import Fleet
from app.core.evaluation.backtest import Backtest, backtest
from app.core.history import History, Outcome
from app.core.model import Model, no_progress
from app.families.choice import fit_as
from app.families.shared.document import FamilyDocument
from app.schemas.signal import ReadingRules
from benchmarks.harness import Figure
from benchmarks.real_fleets.sets import (
    BASELINES_DIR,
    COMPLETE,
    SETS,
    WITH_SURVIVORS,
    Run,
    one_signal,
)
from tests.oracles.public_data import DATA_DIR

_FOLDS = 5
_CUT_OFF = 0.7
_ATTRIBUTES = {
    "device_b": (("celsius",), 17.6),
    "carbon_resistor": (("celsius",), 43.9),
    "metal_wear": (("grams",), 50.4),
    "tju_nca": (("celsius", "condition"), 16.2),
    "severson_lfp": (("batch",), 8.8),
    "esrel_filter": (("feed",), 3.3),
}
"""The columns, and the CRPS of a `diffusion` model that is given them as if they were states."""


@dataclass(frozen=True)
class Result:
    backtest: Backtest
    families: Counter[str]
    """How many folds ended with a model of each family."""
    seconds: float

    @property
    def crps(self) -> float:
        return 100 * self.backtest.model.overall.relative_crps

    @property
    def age_only(self) -> float:
        return 100 * self.backtest.age_only.overall.relative_crps

    def __str__(self) -> str:
        scores = self.backtest.model.overall
        families = ", ".join(f"{count} {name}" for name, count in self.families.most_common())
        return (
            f"bias {100 * scores.bias:+.1f}; coverage {scores.coverage_90:.2f}; early "
            f"{scores.early_5:.3f} and {scores.early_1:.3f}; {scores.refused} refused; fits: "
            f"{families}; {self.seconds:.0f} s"
        )


@dataclass(frozen=True)
class Baselines:
    similarity: float
    forest: float
    units: frozenset[str]

    def ratio(self, result: Result) -> float:
        """The product's CRPS over the better baseline's."""
        if self.units != {each.name for each in result.backtest.predictions}:
            raise AssertionError("The baselines scored other units, so their folds differ.")
        return result.crps / min(self.similarity, self.forest)

    def __str__(self) -> str:
        return f"similarity {self.similarity:.2f}; forest {self.forest:.2f}"


def complete(run: Run) -> Iterator[Figure]:
    results, ratios = [], []
    for name, result, theirs in _beside_baselines(run, list(COMPLETE)):
        results.append(result)
        ratios.append(theirs.ratio(result))
        detail = f"CRPS {result.crps:.2f}; {theirs}; age only {result.age_only:.2f}; {result}"
        yield Figure(f"{name}: CRPS over the better baseline's", ratios[-1], detail, at_most=1.25)
    if not results:
        return
    sets = f"{len(results)} of {len(COMPLETE)} sets"
    yield Figure("Geometric mean of those ratios", float(gmean(ratios)), sets, at_most=0.95)
    by_age = [result.crps / result.age_only for result in results]
    detail = f"geometric mean {gmean(by_age):.2f}"
    yield Figure("CRPS over age alone's, at worst", max(by_age), detail, at_most=1)
    scores = [result.backtest.model.overall for result in results]
    counts = [each.forecasts for each in scores]
    coverage, early_5, early_1 = np.average(
        [(each.coverage_90, each.early_5, each.early_1) for each in scores], 0, counts
    )
    pooled = f"{sum(counts)} forecasts"
    yield Figure("Pooled 90% coverage", coverage, pooled, at_least=0.87, at_most=0.94)
    yield Figure("Pooled early_5", early_5, pooled, at_most=0.07)
    yield Figure("Pooled early_1", early_1, pooled, at_most=0.02)


def survivors(run: Run) -> Iterator[Figure]:
    """No targets: scoring only failed units flatters the baselines, which ignore survivors."""
    for name, result, theirs in _beside_baselines(run, list(WITH_SURVIVORS)):
        detail = f"CRPS {result.crps:.2f}; {theirs}; age only {result.age_only:.2f}; {result}"
        yield Figure(f"{name}: CRPS over the better baseline's", theirs.ratio(result), detail)
        if brier := result.backtest.brier:
            detail = f"{brier.model:.4f} against {brier.age_only:.4f}; {brier.units} units"
            yield Figure(
                f"{name}: Brier score over age alone's", brier.model / brier.age_only, detail
            )


def attributes(run: Run) -> Iterator[Figure]:
    given, plain = run.each(_with_attributes, _ATTRIBUTES), run.each(_plain, _ATTRIBUTES)
    for (name, result), (_, without) in zip(given, plain, strict=True):
        columns, to_beat = _ATTRIBUTES[name]
        label = f"{name}: CRPS with {' and '.join(columns)}"
        yield Figure(label, result.crps, str(result), at_most=to_beat)
        detail = f"{without.crps:.2f} without"
        yield Figure(f"{label}, over that without", result.crps / without.crps, detail, at_most=1)


def censored(run: Run) -> Iterator[Figure]:
    for name, result in run.each(_cut_off, ("severson_lfp", "virkler")):
        scores, label = result.backtest.model.overall, f"{name}, {_CUT_OFF:.0%} cut off"
        detail = f"CRPS {result.crps:.2f}; {result}"
        yield Figure(f"{label}: bias, %", 100 * scores.bias, detail, at_least=-5, at_most=5)
        yield Figure(f"{label}: 90% coverage", scores.coverage_90, at_least=0.85)


def _beside_baselines(run: Run, names: Sequence[str]) -> Iterator[tuple[str, Result, Baselines]]:
    theirs, ours = run.each(_baselines, names), run.each(_plain, names)
    for (name, result), (_, baselines) in zip(ours, theirs, strict=True):
        yield name, result, baselines


def _baselines(name: str, _family: str) -> Baselines:
    script = runpy.run_path(str(BASELINES_DIR / "baselines.py"))
    table = script["backtest"](script["load"](DATA_DIR / name, SETS[name]), _FOLDS)
    crps = table.groupby("method").crps.mean()
    return Baselines(float(crps["similarity"]), float(crps["forest"]), frozenset(table.unit))


def _plain(name: str, family: str) -> Result:
    return _backtest(one_signal(name, family), family, brier=name in WITH_SURVIVORS)


def screened_and_not(name: str, family: str) -> tuple[Result, Result]:
    fleet = one_signal(name, family)
    off = fleet.document.model_copy(update={"readings": ReadingRules(screen=False)})
    return _backtest(fleet, family), _backtest(fleet, family, start=off)


def _with_attributes(name: str, family: str) -> Result:
    return _backtest(one_signal(name, family, _ATTRIBUTES[name][0]), family)


def _cut_off(name: str, family: str) -> Result:
    """Each training unit draws an exponential age of removal, whatever its life. The one scale of
    those ages is set so that `_CUT_OFF` of the units are removed before they fail."""
    random = np.random.default_rng(0)

    def cut(training: Sequence[History]) -> list[History]:
        draws = random.standard_exponential(len(training))
        ages = draws * np.quantile([each.end for each in training] / draws, 1 - _CUT_OFF)
        return [
            replace(each.until(age), outcome=Outcome(age, "removed")) if age < each.end else each
            for each, age in zip(training, ages.tolist(), strict=True)
        ]

    return _backtest(one_signal(name, family), family, cut)


def _backtest(
    fleet: Fleet,
    family: str,
    prepare: Callable[[Sequence[History]], Sequence[History]] = list,
    *,
    brier: bool = False,
    start: FamilyDocument | None = None,
) -> Result:
    families: Counter[str] = Counter()
    document = start or fleet.document

    def fit(training: Sequence[History]) -> Model[Any, Any]:
        fitted = fit_as(document, family, prepare(training), no_progress, check=False)
        families[fitted.document.family] += 1
        return fitted.document.build()

    # The baselines are scored against the recorded lives, so no step is taken out of these.
    ending = fleet.document.model_copy(update={"readings": ReadingRules(steps=False)}).build()
    began = time.process_time()
    found = backtest(fleet.histories, ending, fit, max_folds=_FOLDS, brier=brier)
    return Result(found, families, time.process_time() - began)
