"""Times of day, which may run past 24:00."""

import re

from modeshift.errors import StudyError


def minutes_of(time: str) -> float:
    parts = re.fullmatch(r"\s*(\d{1,2}):([0-5]\d)(?::([0-5]\d))?\s*", time)
    if not parts:
        raise StudyError(f"{time!r} is not a time of day. Write it like 07:30.")
    return 60 * int(parts[1]) + int(parts[2]) + int(parts[3] or 0) / 60


def clock(minutes: float) -> str:
    seconds = round(60 * minutes)
    seconds += 86_400 * (seconds < 0)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
