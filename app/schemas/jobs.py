"""Jobs, and the results of fits and imports."""

from typing import Literal

from pydantic import JsonValue

from app.schemas.backtest import BacktestReport
from app.schemas.base import Answer
from app.schemas.file_reading import FileReading

JobKind = Literal["fit", "backtest", "import"]


class FitResult(Answer):
    based_on_revision: int
    units: int
    """The number of histories that it was fitted to."""
    document: dict[str, JsonValue]
    """The proposed model document. Nothing changes until it is adopted."""
    diagnostics: dict[str, JsonValue]
    """The evidence for it, for people. What it holds may change with the methods."""
    warnings: list[str]


class ImportResult(Answer):
    dry_run: bool
    """If true, these are the counts that an import would give, and nothing was stored."""
    accepted: int
    duplicates: int
    components_created: int
    warnings: list[str]
    file: FileReading


class Job(Answer):
    id: str
    kind: JobKind
    model: str
    status: Literal["queued", "running", "succeeded", "failed"]
    progress: float
    """The share done, from 0 to 1."""
    stage: str
    created_at: str
    created_by: str
    finished_at: str | None
    result: FitResult | BacktestReport | ImportResult | None
    reason: str | None
    """Why it failed."""
