"""What an import is asked."""

from typing import Annotated

from pydantic import Field

from app.schemas.base import LARGEST, Name
from app.schemas.read_options import ReadOptions


class ImportOptions(ReadOptions):
    model: Name
    """The model of the components that the file names."""
    threshold: Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST)] | None = None
    """The failure threshold. If the model does not exist, a `diffusion` model is made with it."""
    clock_unit: Name | None = None
    """The unit of time of a model that is made. By default, the one in the file's header."""
    prefix: Name | None = None
    """Put before each component's name to make its component's id."""
    dry_run: bool = False
    """Show how the file is read and what would be stored, and store nothing."""
    background: bool = False
    """Answer 202 at once with a job that shows progress."""
