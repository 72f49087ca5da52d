"""One error for a file that a library cannot parse."""

from collections.abc import Iterator
from contextlib import contextmanager

from survey_data.errors import DataError, InputError


@contextmanager
def reporting_damage(source: str, format_name: str) -> Iterator[None]:
    """Turn a library's exception into a `DataError`. Each library has a family of them; to the user they are one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise DataError(
            f"{source} cannot be read as {format_name} ({error}). Save it again, or export it as CSV."
        ) from None
