"""Environment documents, and what is reported of their posteriors."""

from typing import Annotated

from pydantic import Field

from app.schemas.environment.markov import MarkovDocument
from app.schemas.environment.report import EnvironmentReport
from app.schemas.environment.schedule import ScheduleDocument
from app.schemas.environment.semi_markov import SemiMarkovDocument
from app.schemas.environment.time_varying import TimeVaryingDocument

EnvironmentDocument = Annotated[
    MarkovDocument | SemiMarkovDocument | ScheduleDocument | TimeVaryingDocument,
    Field(discriminator="kind"),
]

__all__ = [
    "EnvironmentDocument",
    "EnvironmentReport",
    "MarkovDocument",
    "ScheduleDocument",
    "SemiMarkovDocument",
    "TimeVaryingDocument",
]
