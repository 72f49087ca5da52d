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


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Collect what is warned of inside the block, each once. The list is filled when the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModeshiftWarning)
        yield messages
    messages += dict.fromkeys(
        str(each.message) for each in caught if issubclass(each.category, ModeshiftWarning | RuntimeWarning)
    )


def pass_on(messages: list[str]) -> None:
    """Warn the caller of what was gathered."""
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=4)
