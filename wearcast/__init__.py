"""The Python client of Wearcast.

    with wearcast.connect() as service:
        service.import_table(frame, model="crack", threshold=45)
        service.fit("crack", adopt=True)
        print(service.residual_life("7").quantile(0.5))

The names below are public. The modules that hold them are not.
"""

from wearcast.answers import Advice, ArchiveEntry, Fit, ImportResult, Receipt, Undoing
from wearcast.errors import Fault, JobFailed, Problem, Unreachable, WearcastError, WearcastWarning
from wearcast.life import ResidualLife
from wearcast.rows import Changes, FleetRow, Rows
from wearcast.service import Service, connect

__all__ = [
    "Advice",
    "ArchiveEntry",
    "Changes",
    "Fault",
    "Fit",
    "FleetRow",
    "ImportResult",
    "JobFailed",
    "Problem",
    "Receipt",
    "ResidualLife",
    "Rows",
    "Service",
    "Undoing",
    "Unreachable",
    "WearcastError",
    "WearcastWarning",
    "connect",
]
