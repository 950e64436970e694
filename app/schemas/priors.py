"""Priors, which stand in a document in place of a fixed number."""

from typing import Annotated, Self

from pydantic import Tag, model_validator

from app.schemas.base import (
    NUMBER_OR_OBJECT,
    Answer,
    Document,
    FieldError,
    NonNegative,
    Number,
    Positive,
)

CREDIBLE = (0.05, 0.95)
"""The probabilities at the ends of every credible interval."""


class GammaPrior(Document):
    shape: Positive
    scale: Positive


class NormalPrior(Document):
    mean: Number
    sd: Positive
    """The marginal prior standard deviation."""


class InverseGammaPrior(Document):
    shape: Positive
    """Above 1, so that the prior has a mean: `scale / (shape - 1)`."""
    scale: Positive

    @model_validator(mode="after")
    def _has_a_mean(self) -> Self:
        if self.shape <= 1:
            raise FieldError(
                "Give a shape above 1, so that the variance has a prior mean. For the flat prior, "
                "leave out `variance`.",
                "shape",
            )
        return self


KnownOrGamma = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[GammaPrior, Tag("<object>")],
    NUMBER_OR_OBJECT,
]
KnownOrNormal = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[NormalPrior, Tag("<object>")],
    NUMBER_OR_OBJECT,
]
KnownOrInverseGamma = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[InverseGammaPrior, Tag("<object>")],
    NUMBER_OR_OBJECT,
]


class Estimate(Answer):
    """The posterior of one quantity. A known quantity has `sd` 0."""

    mean: float | None
    """Null, like `sd`, where the posterior has no such moment yet."""
    sd: float | None
    interval: tuple[float, float] | None
    """The central 90% credible interval; null while the posterior is improper."""


class ShapeScaleEstimate(Estimate):
    """A gamma or inverse-gamma posterior. A known quantity has no shape or scale."""

    shape: float | None
    scale: float | None
