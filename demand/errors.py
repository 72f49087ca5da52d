"""What can be wrong with a demand model."""

from collections.abc import Sequence

from survey_data import InputError, ModeshiftWarning


class ModelError(InputError):
    """A model is stated wrongly, or is asked for something that it cannot give."""


class IdentificationError(ModelError):
    """The data cannot settle the values of `parameters`."""

    def __init__(self, message: str, parameters: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.parameters = tuple(parameters)


class ModelWarning(ModeshiftWarning):
    """A model was fitted or applied, but its numbers need care."""
