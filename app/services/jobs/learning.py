"""Fits and backtests on a model's stored histories. Neither changes the model."""

from functools import partial

from app.core.errors import NotEnoughData
from app.core.history import History
from app.core.model import Progress, no_progress
from app.core.support.words import listed
from app.families.choice import fit_as
from app.families.shared.backtest import run_backtest
from app.families.shared.document import FamilyDocument
from app.schemas.backtest import BacktestOptions, BacktestReport
from app.schemas.jobs import FitOptions, FitResult
from app.services.errors import Unanswerable, refusing_what_cannot_be_computed
from app.services.events.timeline import whole_history
from app.services.lookup import load_latest
from app.store import components
from app.store.database import Database


def fit_model(database: Database, model: str, options: FitOptions, progress: Progress) -> FitResult:
    revision, document, histories, left_out = _stored_fleet(database, model, progress)
    with refusing_what_cannot_be_computed():
        proposal = fit_as(document, options.family, histories, progress)
        return FitResult(
            based_on_revision=revision,
            units=len(histories),
            document=proposal.document.model_dump(mode="json", exclude_none=True),
            diagnostics=proposal.diagnostics,
            warnings=[*left_out, *proposal.warnings],
        )


def backtest_model(
    database: Database, model: str, options: BacktestOptions, progress: Progress
) -> BacktestReport:
    revision, document, histories, left_out = _stored_fleet(database, model, progress)
    with refusing_what_cannot_be_computed():
        propose = partial(fit_as, document, options.family, progress=no_progress, check=False)
        report = run_backtest(document, histories, options, progress, propose)
    origin = {"based_on_revision": revision, "family": options.family or document.family}
    return report.model_copy(update={**origin, "warnings": [*left_out, *report.warnings]})


def _stored_fleet(
    database: Database, model: str, progress: Progress
) -> tuple[int, FamilyDocument, list[History], list[str]]:
    """With a warning of the dated components whose usage is not known."""
    progress(0.0, "Reading the histories")
    with database.read() as connection:
        revision, loaded = load_latest(connection, model)
        histories, unmetered = [], {}
        for row in components.of_model(connection, model):
            try:
                histories.append(whole_history(connection, row, loaded.document))
            except NotEnoughData as error:
                unmetered[row.id] = str(error)
    why = next(iter(unmetered.values()), None)
    left_out = [f"Left out: {listed(list(unmetered), 3)}. {why}"] if why else []
    if not histories and why:
        raise Unanswerable(why)
    if not histories:
        raise Unanswerable(f"The model '{model}' has no components. Import or post some histories.")
    return revision, loaded.document, histories, left_out
