"""What can be wrong with a study, and how its errors and warnings reach the caller."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from supply import InfeasibleError, ServiceError
from survey_data import InputError, ModeshiftWarning

_CALLER_STACK_LEVEL = 4  # past `pass_on`, the function that finishes a result, and the public function


class StudyError(InputError):
    """A study is stated wrongly. The message names the file and the key, the cause and the remedy."""


class StudyWarning(ModeshiftWarning):
    """A study ran, but there is something to know before trusting it."""


def warn(message: str) -> None:
    """Issue a `StudyWarning`."""
    warnings.warn(message, StudyWarning, stacklevel=2)


def located_error(place: str, cause: object) -> StudyError:
    """An error whose message starts with its place, and to which `located` will add no other."""
    error = StudyError(f"{place}: {cause}")
    error.located = True
    return error


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place, such as a file and a section, before the message of any input error that has none yet.

    `supply` knows no files, so its errors gain their place here, and become `StudyError`. An infeasible problem is an
    outcome and not a fault of the input, so it passes unchanged.
    """
    try:
        yield
    except InfeasibleError:
        raise
    except ServiceError as error:
        raise located_error(place, error) from None
    except InputError as error:
        if not error.located:
            error.args = (f"{place}: {error}",)
            error.located = True
        raise


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Collect our own and numerical warnings inside the block, each once. The list is filled when the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModeshiftWarning)
        yield messages
    relevant = [warning for warning in caught if issubclass(warning.category, ModeshiftWarning | RuntimeWarning)]
    messages.extend(dict.fromkeys(str(warning.message) for warning in relevant))


def pass_on(messages: list[str]) -> None:
    """Issue gathered warnings again, each as a `StudyWarning` from the user's own call."""
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=_CALLER_STACK_LEVEL)
