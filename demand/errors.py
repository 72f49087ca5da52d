"""What can be wrong with a demand model."""

from collections.abc import Sequence

from survey_data import InputError, ModeshiftWarning


class ModelError(InputError):
    """A model is stated wrongly, or is asked for something that it cannot give."""


class IdentificationError(ModelError):
    """The data cannot settle the values of some parameters.

    Args:
        message: What cannot be estimated, why, and what to try.
        parameters: The parameters' names, kept as a tuple in the attribute of this name. It is empty if the message
            names terms that are not single parameters.
    """

    def __init__(self, message: str, parameters: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.parameters = tuple(parameters)


class ModelWarning(ModeshiftWarning):
    """A model was fitted or applied, but its numbers need care."""
