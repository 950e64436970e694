"""The `coupled` family's documents."""

from app.schemas.coupled.document import CoupledDocument

__all__ = ["CoupledDocument"]
