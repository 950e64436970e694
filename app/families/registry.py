"""The model families. Registering one here gives it to the API and the commands.

A new family also needs a model in the demo fleet (`app.services.demo`), and the OpenAPI document
written again (`python -m tests.api.write_openapi`). Tests check both.
"""

from functools import reduce
from operator import or_
from typing import Annotated, Any, Literal, get_args, get_type_hints

from pydantic import Field, TypeAdapter, create_model

from app.families.coupled.document import CoupledDocument
from app.families.diffusion.document import DiffusionDocument
from app.families.hidden_state.document import HiddenStateDocument
from app.families.learned.document import LearnedDocument
from app.families.shared.document import FamilyDocument
from app.families.wear.document import WearDocument
from app.schemas.forecasts import ComponentAnswer, SituationQuestion

_AnyFamily = (
    DiffusionDocument | WearDocument | HiddenStateDocument | CoupledDocument | LearnedDocument
)

FAMILIES: dict[str, type[FamilyDocument]] = {
    get_args(family.model_fields["family"].annotation)[0]: family for family in get_args(_AnyFamily)
}
ModelDocument = Annotated[_AnyFamily, Field(discriminator="family")]
_ADAPTER: TypeAdapter[FamilyDocument] = TypeAdapter(ModelDocument)

POSTERIORS: dict[str, type[ComponentAnswer]] = {
    name: create_model(  # type: ignore[call-overload]
        family.__name__.replace("Document", "PosteriorAnswer"),
        __base__=(get_type_hints(family.family_report)["return"], ComponentAnswer),
        __config__={"use_attribute_docstrings": False},  # it has no source to read them from
        family=(Literal[name], ...),
    )
    for name, family in FAMILIES.items()
}
"""The posterior answer of each family: its own report, under the usual heading."""
POSTERIOR_ANSWER: Any = Annotated[reduce(or_, POSTERIORS.values()), Field(discriminator="family")]


class LifetimeQuestion(SituationQuestion):
    """A component that is described, with nothing stored. By default it is new."""

    model: ModelDocument


def parse_model(data: object) -> FamilyDocument:
    """Raises pydantic's ValidationError."""
    return _ADAPTER.validate_python(data)
