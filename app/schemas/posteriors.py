"""The posterior answer of each family: its own report, under the usual heading."""

from functools import reduce
from operator import or_
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import Field, create_model

from app.schemas.forecasts import ComponentAnswer
from app.schemas.models import FAMILIES

POSTERIORS: dict[str, type[ComponentAnswer]] = {
    name: create_model(  # type: ignore[call-overload]
        family.__name__.replace("Document", "PosteriorAnswer"),
        __base__=(get_type_hints(family.report)["return"], ComponentAnswer),
        __config__={"use_attribute_docstrings": False},  # it has no source to read them from
        family=(Literal[name], ...),
    )
    for name, family in FAMILIES.items()
}
POSTERIOR_ANSWER: Any = Annotated[reduce(or_, POSTERIORS.values()), Field(discriminator="family")]
