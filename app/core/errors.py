"""What the core raises in place of a NaN or a guess. Messages name the cause and the mend."""


class ModelError(ValueError):
    """The model cannot answer this question about this history."""


class NotEnoughData(ModelError):
    """No forecast is possible yet."""

    def __init__(self, message: str, readings_needed: int | None = None) -> None:
        super().__init__(message)
        self.readings_needed = readings_needed


class FitError(ModelError):
    """No model can be learned from these histories."""
