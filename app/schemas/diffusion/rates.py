"""The forms that `rates` and `rate_correlation` take."""

from typing import Annotated, Any

from pydantic import BaseModel, Discriminator, Field, Tag

from app.schemas.base import Name, Number
from app.schemas.priors import KnownOrNormal, NormalPrior

PRIOR_KEYS = frozenset({"mean", "sd"})
"""An object with these keys alone is a prior, not a table by state."""


def _form_of_rates(value: Any) -> str:
    if isinstance(value, dict):
        return "<normal>" if value and value.keys() <= PRIOR_KEYS else "<states>"
    return "<normal>" if isinstance(value, BaseModel) else "<number>"


Rates = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[NormalPrior, Tag("<normal>")]
    | Annotated[dict[Name, KnownOrNormal], Tag("<states>")],
    Discriminator(_form_of_rates),
]


def _number_or_matrix(value: Any) -> str:
    return "<matrix>" if isinstance(value, list) else "<number>"


_Correlation = Annotated[Number, Field(ge=-1, le=1)]
RateCorrelation = Annotated[
    Annotated[_Correlation, Tag("<number>")] | Annotated[list[list[_Correlation]], Tag("<matrix>")],
    Discriminator(_number_or_matrix),
]
