"""Jobs: the options of an import, and the results of fits and imports."""

from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, model_validator

from app.schemas.backtest import BacktestReport
from app.schemas.base import LARGEST, Answer, Document, FieldError, Name
from app.schemas.events import Note
from app.schemas.file_reading import FileReading, Suggestion
from app.schemas.import_review import (
    EndedComponent,
    KnownComponents,
    NewComponent,
    ReplacedReading,
    SuspectReading,
)
from app.schemas.models import FitFamily
from app.schemas.read_options import ReadOptions


class ImportOptions(ReadOptions):
    model: Name | None = None
    """The model of the components that the file names. Only a dry run may leave it out: it then
    takes the model of those that are stored."""
    threshold: Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST)] | None = None
    """The failure threshold. If the model does not exist, one is made with it."""
    family: Literal["diffusion", "learned"] | None = None
    """Make a model of this family, if it does not exist. By default it is `diffusion`, or
    `learned` for a file with several channels or with conditions."""
    clock_unit: Name | None = None
    """The unit of time of a model that is made. By default, the one in the file's header."""
    prefix: Name | None = None
    """Put before each component's name to make its component's id."""
    retire: Literal["crossed", "stopped", "all"] | None = None
    """Record an outcome for historic components: a failure for each that crossed the threshold,
    a removal for each whose dates stop long before the rest, or both."""
    file_name: Annotated[Note, Field(min_length=1)] | None = None
    """What the list of imports calls the file."""
    reason: Note | None = None
    """A note for the audit trail, such as why stored readings are replaced."""
    idempotency_key: Name | None = None
    """Any unique text. A request that is sent again with it answers as the first did."""
    dry_run: bool = False
    """Show how the file is read and what would be stored, and store nothing."""
    background: bool = False
    """Answer 202 at once with a job that shows progress."""

    @model_validator(mode="after")
    def _names_its_model(self) -> Self:
        if self.model is None and not self.dry_run:
            raise FieldError("This field is required, unless `dry_run` is true.", "model")
        return self


class FitOptions(Document):
    family: FitFamily | None = None
    """Fit this family, or with `auto` the one that forecasts held-out units best. By default, the
    model's own."""


JobKind = Literal["fit", "backtest", "import"]
JobStatus = Literal["queued", "running", "succeeded", "failed"]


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
    id: str | None = None
    """`DELETE /v1/imports/{id}` undoes it. Null in a dry run."""
    dry_run: bool
    """If true, these are the counts that an import would give, and nothing was stored."""
    accepted: int
    duplicates: int
    components_created: int
    warnings: list[str]
    file: FileReading
    model: str | None = None
    """Null in a dry run that was given none, and found none or several."""
    model_created: bool = False
    has_prior: bool | None = None
    """False if the model has yet to be fitted."""
    suggestions: list[Suggestion] = []
    """The options that would settle warnings."""
    existing: list[KnownComponents] = []
    """In a dry run, the most numerous first."""
    new_components: list[NewComponent] = []
    """Up to 200, with the doubtful ones first."""
    suspect_readings: list[SuspectReading] = []
    """In a dry run, up to 200."""
    components_screened: int = 0
    """How many components were searched for those. A large file is searched in part."""
    ended: list[EndedComponent] = []
    """Up to 200."""
    ended_count: int = 0
    replaced: int = 0
    """With `conflicts=replace`: how many of the accepted events took a stored one's place."""
    replaced_readings: list[ReplacedReading] = []
    """Up to 200."""


class Job(Answer):
    id: str
    kind: JobKind
    model: str
    status: JobStatus
    progress: float
    """The share done, from 0 to 1."""
    stage: str
    created_at: str
    created_by: str
    finished_at: str | None
    result: FitResult | BacktestReport | ImportResult | None
    reason: str | None
    """Why it failed."""


class JobPage(Answer):
    items: list[Job]
    """Each `result` is null here. `GET /v1/jobs/{id}` gives it."""
    next: str | None
    """The `cursor` of the next page; null on the last."""
