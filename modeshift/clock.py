"""Times of day, which may run past 24:00."""

import re

from modeshift.errors import StudyError

MINUTES_PER_DAY = 24 * 60


def minutes_of(time: str) -> float:
    """Minutes after midnight of a time written as H:MM or H:MM:SS."""
    parts = re.fullmatch(r"\s*(\d{1,2}):([0-5]\d)(?::([0-5]\d))?\s*", time)
    if not parts:
        raise StudyError(f"{time!r} is not a time of day. Write it like 07:30.")
    hours, minutes, seconds = map(int, parts.groups(default="0"))
    return 60 * hours + minutes + seconds / 60


def clock(minutes: float) -> str:
    """Minutes after midnight as HH:MM:SS. A negative time is written as one of the day before."""
    seconds = round(60 * minutes)
    if seconds < 0:
        seconds += 60 * MINUTES_PER_DAY
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
