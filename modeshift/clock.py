"""Times of day, which may run past 24:00."""

from modeshift.errors import StudyError
from supply.clock import minutes_after_midnight

MINUTES_PER_DAY = 24 * 60


def minutes_of(time: str) -> float:
    """Minutes after midnight of a time written as H:MM or H:MM:SS."""
    return minutes_after_midnight(time, StudyError)


def clock(minutes: float) -> str:
    """Minutes after midnight as HH:MM:SS. A negative time is written as one of the day before."""
    seconds = round(60 * minutes)
    if seconds < 0:
        seconds += 60 * MINUTES_PER_DAY
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
