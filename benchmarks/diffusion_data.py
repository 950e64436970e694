"""The public data sets as histories, and the least document that a planner would write."""

from app.core.history import History
from app.files.histories import histories
from app.files.reader import read_table
from app.schemas.diffusion import DiffusionDocument
from app.schemas.read_options import ReadOptions
from benchmarks.harness import DATA_DIR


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
