"""The one stage between a history and a family: it sets faulty readings aside and finds jumps.

    parked     several readings at one age
    stage      a run of events, screened from a state of bounded size
    overhauls  the division of events into lives
    record     the findings, from the verdicts
    model      `ScreenedModel`, which wraps a family's model in the stage
    posterior  its posterior, with the warnings and alarms that only the stage can give
    knee       a forecast that the latest slope has overtaken
    splicing   a whole path with its jumps taken out
    fleet      whole histories, made ready for a fit
    words      findings as warnings

The tests of a reading are in `app.core.detector`. docs/reference/signals.md has the rules.
"""

from app.core.screening.model import KEPT_FINDINGS, ScreenedModel, findings_of
from app.core.screening.words import describe

__all__ = ["KEPT_FINDINGS", "ScreenedModel", "describe", "findings_of"]
