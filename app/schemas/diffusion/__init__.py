"""The `diffusion` family's model document, and its posterior answer."""

from app.schemas.diffusion.document import DiffusionDocument
from app.schemas.diffusion.report import DiffusionReport

__all__ = ["DiffusionDocument", "DiffusionReport"]
