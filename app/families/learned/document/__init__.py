"""The `learned` model document."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, ValidationError, model_validator

from app.core.errors import FitError
from app.core.history import History
from app.core.model import Progress
from app.families.learned.document.example import example_parameters
from app.families.learned.document.fitted import LearnedParameters
from app.families.learned.forecast.regression import MEMBERS
from app.families.learned.model import LearnedModel
from app.families.learned.parameters import Layout, Parameters
from app.families.learned.posterior import LearnedPosterior
from app.families.learned.report import LearnedReport, posterior_report
from app.families.shared.document import FamilyDocument, Proposal
from app.schemas.base import Document, FieldError, Flag, Name, Number
from app.schemas.signal import Direction
from app.settings import limits

SIGNAL = "value"
"""What the signal is called beside the channels."""


class LearnedSignal(Document):
    threshold: Number | None = None
    """Without it, the model learns from recorded failures."""
    direction: Direction | None = None
    """Towards the threshold. By default a fit finds it."""


class LearnedDocument(FamilyDocument):
    """A part whose residual life is learned from the fleet's histories, with no assumed curve.

    It forecasts once it is fitted.
    """

    family: Literal["learned"]
    signal: LearnedSignal | None = None
    """An observation's `value`. A model with no `channels` always has one."""
    channels: list[Name] = []
    """Sensors: keys of an observation's `values`. Any may be missing."""
    conditions: list[Name] = []
    """Keys of `values` that tell how the part is run, such as altitude."""
    states: list[Name] = []
    """The states that transitions may name."""
    attributes: Annotated[list[Name], Field(max_length=100)] | None = None
    """The attributes to learn from. By default, all that the components have."""
    age_only: Flag = False
    """Fit a lifetime law by age and attributes, and let the readings show only a failure."""
    fitted: LearnedParameters | None = None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if len(self.channel_names) > (most := limits().max_channels):
            raise FieldError(f"Give at most {most} channels and conditions.", "channels")
        if len(self.states) > limits().max_states:
            raise FieldError(f"Give at most {limits().max_states} states.", "states")
        lists = {"channels": self.channel_names, "states": self.states}
        for field, names in (lists | {"attributes": self.attributes or []}).items():
            if twice := [name for place, name in enumerate(names) if name in names[:place]]:
                raise FieldError(f"{twice[0]!r} is listed twice. List it once.", field)
        if self.fitted:
            if self._layout.threshold is not None and self._layout.sign is None:
                raise FieldError("A fitted model needs this.", "signal", "direction")
            self.fitted.check(self._layout)
        return self

    @classmethod
    def warm_up_examples(cls) -> Sequence[Self]:
        clock, costs = {"kind": "usage", "unit": "hours"}, {"planned": 1, "failure": 10}
        document = cls.model_validate({"family": "learned", "clock": clock, "costs": costs})
        fitted = LearnedParameters.of(example_parameters(), document._layout)
        return [document.model_copy(update={"fitted": fitted})]

    @property
    def has_signal(self) -> bool:
        return self.signal is not None or not self.channels

    @property
    def channel_names(self) -> tuple[str, ...]:
        return (*self.channels, *self.conditions)

    @property
    def condition_names(self) -> tuple[str, ...]:
        return tuple(self.conditions)

    @property
    def attribute_names(self) -> tuple[str, ...]:
        learned = (each.name for each in self.fitted.attributes) if self.fitted else ()
        return tuple(dict.fromkeys([*(self.attributes or ()), *learned]))

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(self.states)

    @property
    def has_prior(self) -> bool:
        return self.fitted is not None

    @property
    def thresholds(self) -> tuple[float | None, ...]:
        return (self._layout.threshold,) * self.has_signal + (None,) * len(self.channel_names)

    @property
    def _layout(self) -> Layout:
        signal = self.signal or LearnedSignal()
        sign = {"rising": 1.0, "falling": -1.0, None: None}[signal.direction]
        sensors = (SIGNAL,) * self.has_signal + tuple(self.channels)
        return Layout(sensors, self.condition_names, self.state_names, signal.threshold, sign)

    def family_model(self) -> LearnedModel:
        return LearnedModel(
            self._layout, self.fitted.build() if self.fitted else None, self.horizon
        )

    def family_report(self, posterior: LearnedPosterior) -> LearnedReport:
        return posterior_report(posterior)

    def family_fit(self, histories: Sequence[History], progress: Progress) -> Proposal:
        # Loaded here, so that a service which only forecasts never loads scikit-learn.
        from app.families.learned.fit.procedure import fit_learned, with_direction

        layout = with_direction(self._layout, histories)
        names = self.attributes
        if names is None:
            names = sorted({name for each in histories for name in each.installation.attributes})
        ended = list(map(LearnedModel(layout, None, None).ended, histories))
        found = fit_learned(ended, layout, names, self.age_only, progress)
        try:
            fitted = LearnedParameters.of(found.parameters, layout)
        except ValidationError as error:
            raise FitError(
                f"The fitted `{'.'.join(map(str, error.errors()[0]['loc'][:4]))}` is beyond what a "
                "model can hold. Give times and readings in units that bring them nearer to 1."
            ) from error
        signal = self.signal
        if signal and layout.threshold is not None:
            signal = signal.model_copy(
                update={"direction": "rising" if layout.sign == 1 else "falling"}
            )
        document = self.model_copy(update={"fitted": fitted, "signal": signal})
        return Proposal(document, _diagnostics(found.parameters, found.survivors), found.warnings)


def _diagnostics(parameters: Parameters, survivors: int) -> dict[str, JsonValue]:
    found: dict[str, JsonValue] = {
        "failures": parameters.failures,
        "survivors": survivors,
        "typical_life": parameters.typical_life,
        "attributes": [each.name for each in parameters.attributes],
    }
    if signal := parameters.signal:
        weights = signal.regression.calibration.weights.round(3).tolist()
        found["regimes"] = len(signal.reader.regimes.centres)
        found["member_weights"] = dict(zip(MEMBERS, weights, strict=True))
    return found
