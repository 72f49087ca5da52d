"""A series' `time` as a count of periods, in which neighbours differ by 1 and a gap by more.

Dates are counted in months if they keep to the calendar's months, and else in days. The period is then the longest
that divides every interval: 3 months for a quarterly series, or 7 days for a weekly one.
"""

import re
from contextlib import suppress
from datetime import date, datetime

import numpy as np

from survey_data import Table
from survey_data.arrays import Floats, Ints
from survey_data.expressions import Expression

_SHORTEST_MONTH_DAYS = 25  # February, less a long weekend
_FOUR_WEEKS_DAYS = 28
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])?")  # 202103 or 20210315
_TIME_OF_DAY = re.compile(r"[ T]\d\d?:\d\d.*|/\d{4}-\d\d-\d\d$")  # or the end of a week, as pandas writes one
_QUARTER = re.compile(r"(?P<year>\d{4})-?Q(?P<quarter>[1-4])|Q(?P<first>[1-4])-?(?P<last>\d{4})", re.IGNORECASE)
# With a hyphen for every separator. The whole column must follow one.
_FORMATS = (
    *("%Y-%m-%d", "%Y-%m", "%Ym%m", "%m-%Y", "%G-W%V-%u", "%Y-%b", "%b-%Y", "%B-%Y", "%b-%y"),
    *("%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%d-%b-%Y", "%d-%B-%Y", "%d-%b-%y", "%b-%d-%Y", "%B-%d-%Y"),
)


def count_periods(time: str, table: Table) -> Floats:
    """Each row's period, from a column of dates, or from a column or an expression that counts them already."""
    if table.has(time) and _holds_dates(time, table):
        codes, texts = table.groups(time)
        return _count_dates(time, table, codes, texts.tolist())
    return Expression.or_column(time, "`time`", table).evaluate(table)


def _holds_dates(column: str, table: Table) -> bool:
    """Whether no cell is a number, or all are numbers such as 202103."""
    if np.isnan(table.numbers_or_nan(column)).all():
        return True
    codes, texts = table.categories(column)
    return all(_COMPACT_DATE.fullmatch(text) for text in texts[np.unique(codes)])


def _count_dates(column: str, table: Table, codes: Ints, texts: list[str]) -> Floats:
    """Each row's period. Row i holds the date ``texts[codes[i]]``."""
    standard = [_standard_form(text) for text in texts]
    readings = [_read_dates(standard, form) for form in _FORMATS]
    counts = sorted((_periods(dates) for dates in readings if len(dates) == len(texts)), key=np.max)
    if not counts:
        unread = max(map(len, readings))
        raise table.error(
            codes == unread,
            f"column {column!r} holds {texts[unread]!r}, which is not a period's number, or a date in the form of the "
            "others. Write dates like 2021-03-31, 2021-03 or 2021Q1",
        )
    # 01/02/2021 can be read in two ways. The wrong one scatters a series, so that it has more gaps.
    if len(counts) > 1 and counts[0].max() == counts[1].max() and (counts[0] != counts[1]).any():
        cause = f"the dates in column {column!r} could have the day or the month first. Write them like 2021-03-31"
        raise table.error((counts[0] != counts[1])[codes], cause)
    return counts[0][codes].astype(float)


def _standard_form(text: str) -> str:
    """A date with hyphens between its parts, and with a quarter or a week given by its start."""
    if _COMPACT_DATE.fullmatch(text):
        return f"{text[:4]}-{text[4:6]}-{text[6:] or 1}"
    text = re.sub(r"[\s/.,-]+", "-", _TIME_OF_DAY.sub("", text))
    if parts := _QUARTER.fullmatch(text):
        return f"{parts['year'] or parts['last']}-{3 * int(parts['quarter'] or parts['first']) - 2}"
    return re.sub(r"^(\d{4})-?W(\d\d?)$", r"\1-W\2-1", text, flags=re.IGNORECASE)


def _read_dates(texts: list[str], form: str) -> list[date]:
    """The dates, as far as the first text that is not in this form."""
    dates = []
    with suppress(ValueError):
        for text in texts:
            dates.append(datetime.strptime(text, form).date())
    return dates


def _periods(dates: list[date]) -> Ints:
    """For each date, the periods since the earliest."""
    days = np.array([day.toordinal() for day in dates])
    months = np.array([12 * day.year + day.month for day in dates])
    intervals = np.diff(np.unique(days))
    # A series of every fourth week drifts through the months, while a monthly one may move to a working day.
    same_day = len({day.day for day in dates}) == 1
    in_weeks = (intervals % _FOUR_WEEKS_DAYS == 0).all()
    one_a_month = len(np.unique(months)) == len(np.unique(days)) and not (intervals < _SHORTEST_MONTH_DAYS).any()
    elapsed = months - months.min() if same_day or (one_a_month and not in_weeks) else days - days.min()
    return elapsed // max(np.gcd.reduce(elapsed), 1)
