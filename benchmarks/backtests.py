"""Backtests on the public data sets, with default settings. Name some to run only those."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from app.cli.fit_inputs import Fleet, load_fleet
from app.core.evaluation.backtest import MAX_FOLDS
from app.core.evaluation.folds import life_from_age
from app.core.evaluation.metrics import Forecast, Trial
from app.core.model import no_progress
from app.families.shared.backtest import run_backtest
from app.files.models.histories import histories
from app.files.reader import read_table
from app.schemas.backtest import BacktestOptions
from app.schemas.read_options import ReadOptions
from benchmarks.harness import Figure, report
from tests.oracles.public_data import DATA_DIR


@dataclass(frozen=True)
class Case:
    folder: str
    threshold: float | None = None
    """None: every unit failed at its last reading."""
    logged: bool = False
    group_column: str | None = None
    family: str = "diffusion"
    max_folds: int = MAX_FOLDS
    life_error: float | None = None
    coverage: float | None = None

    def fleet(self) -> Fleet:
        folder = DATA_DIR / self.folder
        outcome = "failed" if self.threshold is None else None
        return load_fleet(
            folder / "readings.csv",
            ReadOptions.model_validate(
                {"outcome_at_end": outcome, "asset_column": self.group_column}
            ),
            threshold=self.threshold,
            environment=folder / "environment.csv" if self.logged else None,
            outcomes=None,
            document_file=None,
            family=self.family,
            clock_unit=None,
        )


CASES = {
    "virkler": Case("virkler", 45, life_error=3.5, coverage=0.85),
    "gaas_laser": Case("gaas_laser", 6, life_error=7.5, coverage=0.8),
    "nist_coating": Case("nist_coating", -0.4, logged=True, life_error=15, coverage=0.8),
    "nist_coating_groups": Case("nist_coating", -0.4, logged=True, group_column="group"),
    "nist_coating_no_log": Case("nist_coating", -0.4),
    "nasa_battery": Case("nasa_battery", 1.4),
    "femto_bearing": Case("femto_bearing"),
    "cmapss_fd001": Case("cmapss_fd001", max_folds=10),
    "virkler_wear": Case("virkler", 45, family="wear", max_folds=10),
    "gaas_laser_wear": Case("gaas_laser", 6, family="wear"),
    "nist_coating_wear": Case("nist_coating", -0.4, logged=True, family="wear"),
}
_TEST_ENGINES = "cmapss_test_engines"


def _backtest(name: str, case: Case) -> Iterator[Figure]:
    fleet = case.fleet()
    options = BacktestOptions(
        groups=fleet.groups if case.group_column else None,
        max_folds=case.max_folds,
        brier=False,
        replay=False,
    )
    found = run_backtest(fleet.document, fleet.histories, options)
    by_age = found.age_only
    yield Figure(
        f"{name}: life error, %",
        found.life_error_percent,
        f"age only {by_age.life_error_percent:.1f}; bias {found.bias_percent:+.1f}; CRPS "
        f"{found.crps_percent:.1f} (age only {by_age.crps_percent:.1f}); {found.units} units; "
        f"{found.folds} folds; "
        f"{found.refused} refused; {found.past_horizon} past the horizon",
        at_most=case.life_error,
    )
    detail = f"age only {by_age.coverage_90:.2f}"
    yield Figure(f"{name}: 90% coverage", found.coverage_90, detail, at_least=case.coverage)


def _test_engines() -> Figure:
    """NASA's own split: fit on the 100 training engines, and forecast each test engine once."""
    training, folder = CASES["cmapss_fd001"].fleet(), DATA_DIR / "cmapss_fd001"
    document = training.document.fit(training.histories, no_progress).document
    tables = [
        read_table(folder / name, ReadOptions()) for name in ("test_readings.csv", "test_rul.csv")
    ]
    model, lives = document.build(), np.array([each.end for each in training.histories])
    misses, covered = [], []
    for engine in histories(tables, document.clock, document.state_names, ()):
        age = engine.events.last_time
        left, posterior = engine.end - age, model.learn(engine.until(age))
        laws = (posterior.residual_life(posterior.horizon), life_from_age(lives, lives > 0, age))
        ours, by_age = (Forecast.of(law, left) for law in laws)
        misses.append((ours.median - left, by_age.median - left))
        covered.append(Trial(0, age, engine.end, ours).covered_by(ours.interval_90))
    error, age_error = np.sqrt(np.mean(np.square(misses), axis=0))
    detail = f"age only {age_error:.1f}; 90% coverage {np.mean(covered):.2f}; no cap on the truth"
    return Figure(f"{_TEST_ENGINES}: RMSE of the median, cycles", error, detail)


def figures(names: Sequence[str] = ()) -> Iterator[Figure]:
    with threadpool_limits(1):
        for name in names or [*CASES, _TEST_ENGINES]:
            yield from [_test_engines()] if name == _TEST_ENGINES else _backtest(name, CASES[name])


if __name__ == "__main__":
    report(figures(sys.argv[1:]))
