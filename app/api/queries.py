"""Query parameters. An unknown or doubled one is refused, so that no slip passes unseen."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, get_origin
from urllib.parse import unquote

from pydantic import BeforeValidator, Field

from app.schemas.base import LARGEST, Document, Name, Number
from app.schemas.clock import ONE_TIME_ERROR, Date, Time
from app.schemas.fleet import FleetQuestion
from app.schemas.forecasts import DEFAULT_RISK
from app.schemas.jobs import JobStatus
from app.services.errors import Invalid

_LOST_PLUS = re.compile(r"(?<=\d) (?=\d\d:\d\d$)")


def without_cache_buster(query: bytes) -> bytes:
    """Clients such as jQuery add `_` by themselves, with a value that means nothing."""
    return b"&".join(pair for pair in query.split(b"&") if pair.partition(b"=")[0] != b"_")


def require_known(names: Iterable[str], query: type[Document]) -> None:
    """FastAPI would ignore a parameter on a route that takes none, and keep the last of two."""
    fields = query.model_fields
    for name, count in Counter(names).items():
        if name not in fields:
            mend = "Check its spelling, or leave it out." if fields else "This route takes none."
            raise Invalid.at(name, f"There is no such query parameter. {mend}")
        if count > 1 and get_origin(fields[name].annotation) is not list:
            raise Invalid.at(name, "Give this parameter once.")


def _number_or_date(text: Any) -> Any:
    try:
        return float(text)
    except ValueError:
        return _LOST_PLUS.sub("+", unquote(text))  # a query turns an unescaped + into a space


WrittenTime = Annotated[Time, BeforeValidator(_number_or_date)]
Duration = Annotated[float, Field(allow_inf_nan=False, ge=0, le=LARGEST)]
Chance = Annotated[float, Field(allow_inf_nan=False, gt=0, lt=1)]


class AtQuery(Document):
    at: Annotated[WrittenTime | None, BeforeValidator(lambda text: text or None)] = None
    """By default the latest event. An earlier time ignores the events after it. A later one
    takes it that the component has survived until then."""


class LifeQuery(AtQuery):
    t: list[Duration] = []
    """Durations at which to give the CDF. By default, a grid that plots well."""
    p: list[Chance] = []
    """Probabilities at which to give quantiles. By default 5%, 25%, 50%, 75% and 95%."""
    member: Name | None = None
    """Give this member's life in place of the system's."""


class RiskQuery(AtQuery):
    risk: Chance = DEFAULT_RISK
    """The largest acceptable probability of failure before replacement."""


class UntilQuery(Document):
    until: Annotated[Number | Date, BeforeValidator(_number_or_date), ONE_TIME_ERROR] | None = None
    """A date, or a number for components with numeric times. By default the next check."""


class BatchQuery(Document):
    partial: bool = False
    """Store the good rows, and list the others under `rejected`."""


class PageQuery(Document):
    cursor: Annotated[str, Field(max_length=2000)] | None = None
    """The `next` of the page before."""
    limit: Annotated[int, Field(ge=1, le=1000)] = 100


class BriefQuery(Document):
    brief: bool = False
    """Give only the fields that documents of all families share. A fitted one may be 4 MB."""


class ModelsQuery(BriefQuery, PageQuery):
    pass


class BasedOnQuery(Document):
    based_on: Annotated[int, Field(ge=1)] | None = None
    """The revision that was edited. If another has been stored since, the answer is a 409."""


class ModelChartQuery(Document):
    channel: Name | None = None
    """The channel or member whose paths to give. By default the signal, or else the first."""


class ModelJobsQuery(PageQuery):
    kind: Literal["fit", "backtest"] | None = None
    status: JobStatus | None = None


class HistoryQuery(PageQuery):
    voided: bool = False
    """List the audit trail of voided events and replaced registrations, in place of the history."""


class ComponentHistoryQuery(HistoryQuery):
    newest_first: bool = False
    own: bool = False
    """Leave out the transitions that were posted to its assets."""
    until: WrittenTime | None = None
    """Leave out the events after this time."""


class VoidQuery(Document):
    reason: Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$")] | None = None
    """Why, for the audit trail."""


class VoidReplacementQuery(VoidQuery):
    member: Name


class RevisionQuery(BriefQuery):
    revision: Annotated[int, Field(ge=1)] | None = None
    """By default the latest."""


class DemandQuery(FleetQuestion):
    period: Annotated[float, Field(allow_inf_nan=False, ge=1 / LARGEST, le=LARGEST)] | None = None
    """The length of a period, in each model's unit. By default, one that suits its lives."""
    periods: Annotated[int, Field(ge=1, le=120)] = 12
