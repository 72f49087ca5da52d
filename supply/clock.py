"""Reading a time of day, which may run past 24:00."""

import re


def minutes_after_midnight(time: str, error: type[ValueError]) -> float:
    """Of a time written as H:MM or H:MM:SS. Any other text raises the caller's kind of `error`."""
    parts = re.fullmatch(r"\s*(\d{1,2}):([0-5]\d)(?::([0-5]\d))?\s*", time)
    if not parts:
        raise error(f"{time!r} is not a time of day. Write it like 07:30.")
    hours, minutes, seconds = map(int, parts.groups(default="0"))
    return 60 * hours + minutes + seconds / 60
