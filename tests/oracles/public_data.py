"""The public data sets as histories, and the least document that a planner would write."""

import os
from pathlib import Path

from app.core.history import History
from app.families.diffusion.document import DiffusionDocument
from app.files.models.histories import histories
from app.files.reader import read_table
from app.schemas.read_options import ReadOptions

DATA_DIR = Path(os.environ.get("WEARCAST_DATA_DIR", Path(__file__).parents[3] / "shared" / "data"))


def least_document(threshold: float | None, states: tuple[str, ...] = ()) -> DiffusionDocument:
    return DiffusionDocument.model_validate(
        {
            "family": "diffusion",
            "clock": {"kind": "usage", "unit": "hours"},
            "signal": {"threshold": threshold},
            "environment": {"kind": "markov", "states": list(states)} if states else None,
        }
    )


def readings(file: str) -> list[History]:
    table = read_table(DATA_DIR / file, ReadOptions())
    return histories([table], least_document(None).clock, (), ())
