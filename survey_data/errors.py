"""Errors and warnings, and the wording that they share."""

import difflib
import warnings
from collections.abc import Iterable
from typing import Any

LISTS: Any = list | tuple  # for `expect`: a sequence that is not text

_MAX_SUGGESTED = 20  # names that a message lists when none is near to the one given


class InputError(ValueError):
    """Something given to modeshift cannot be used. The message names the place, the cause and the remedy.

    Attributes:
        located: Whether the message already starts with its place, such as a file and a row.
    """

    located = False


class DataError(InputError):
    """A file cannot be read, or a cell in it cannot be used."""


class ExpressionError(InputError):
    """An expression is malformed, or names something that does not exist."""


class MissingColumnError(ExpressionError):
    """An expression names something that is neither a column of its table nor a parameter."""


class ModeshiftWarning(UserWarning):
    """A result was produced, but there is something to know before trusting it."""


class DataWarning(ModeshiftWarning):
    """A file was read under an assumption that is worth checking."""


def warn_data(message: str) -> None:
    """Issue a `DataWarning`, attributed to the caller of the function that calls this one."""
    warnings.warn(message, DataWarning, stacklevel=3)


def expect(value: object, kind: Any, name: str, example: str) -> None:
    """Refuse the argument `name` unless its value is an instance of `kind`. The message shows the `example`."""
    if not isinstance(value, kind):
        raise InputError(f"`{name}` cannot be a {type(value).__name__}. Write it like {example}.")


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote at most `most` items for a message: ``'a', 'b' and 3 more``."""
    quoted = [repr(str(item)) for item in items]
    if len(quoted) > most:
        return f"{', '.join(quoted[:most])} and {len(quoted) - most:,} more"
    if len(quoted) < 2:
        return "".join(quoted)
    return f"{', '.join(quoted[:-1])} and {quoted[-1]}"


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells, if any is close."""
    folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name or, failing that, listing them."""
    known = list(known)
    if match := nearest(name, known):
        return f"Did you mean {match!r}?"
    if not known:
        return "There are none to choose from."
    return f"Use one of {listing(known, _MAX_SUGGESTED)}."
