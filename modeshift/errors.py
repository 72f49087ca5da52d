"""What can be wrong with a study."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from supply import InfeasibleError, ServiceError
from survey_data import InputError, ModeshiftWarning


class StudyError(InputError):
    """A study is stated wrongly. The message names the file and the key, the cause and the remedy."""


class StudyWarning(ModeshiftWarning):
    """A study ran, but there is something to know before trusting it."""


def warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=2)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place before the message of any input error. `supply` knows no files, so its errors gain theirs here."""
    try:
        yield
    except InfeasibleError:
        raise
    except ServiceError as error:
        fault = StudyError(f"{place}: {error}")
        fault.located = True
        raise fault from None
    except InputError as error:
        if not error.located:
            error.args = (f"{place}: {error}",)
            error.located = True
        raise
