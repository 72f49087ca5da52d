"""Cells as text: which are missing, errors or durations, and when two labels or column names differ only in form."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from survey_data.errors import listing, warn_data
from survey_data.numerals import read_number

MISSING = frozenset({"", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "none", ".", "-", "--"})

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula that was saved without its value
# What a spreadsheet shows for a formula that failed. A CSV export has these in the language of its author.
_ERROR_VALUE = re.compile(
    r"#(?:¡?[^\W\d_]{3,12}(?:/0)?!|¿?[^\W\d_]{3,8}\?|N/[ADB]|NV|GETTING_DATA)|Err:\d{3}|#{3,}", re.IGNORECASE
)

_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600),
}
_DURATION = re.compile(
    r"(?:(?P<days>-?\d+) days?,? \+?|1900-01-(?P<serial_day>\d\d) |(?P<minus>-))?"  # Excel's day 1 is 1900-01-01
    r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
)
_MOST_LIKELY_HOURS = 3  # in a column of minutes, 7:30 is as likely to be minutes and seconds

_INTEGER_WITH_ZERO_DECIMALS = re.compile(r"(-?\d+)[.,]0{1,2}")  # three zeros could be thousands


def cell_text(cell: object) -> str:
    """A cell as trimmed text. 7, 7.0 and "7.0" all give "7"; "007" keeps its zeros; an empty cell gives ""."""
    if isinstance(cell, str):
        text = cell.strip()
        integer = _INTEGER_WITH_ZERO_DECIMALS.fullmatch(text)
        return integer[1] if integer else unicodedata.normalize("NFC", text)
    if isinstance(cell, float | np.floating):
        if math.isnan(cell):
            return ""
        return str(int(cell)) if float(cell).is_integer() else str(cell)
    return "" if cell is None else str(cell)


def label_key(cell: object) -> str:
    """The form in which two spellings of one label are equal: letter case and spacing are ignored."""
    return " ".join(unicodedata.normalize("NFKC", cell_text(cell)).casefold().split())


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """The form in which two spellings of a column's name are equal: as `label_key`, with underscores for spaces."""
    return label_key(name).replace(" ", "_")


def _numeric_key(cell: object) -> float | None:
    """The form in which "01" and 1 are equal; None for a label that is not a number."""
    value = read_number(cell, ".").value
    return None if math.isnan(value) else value


class LabelIndex:
    """Known labels, among which each cell is found in constant time."""

    def __init__(self, known: Sequence[object]) -> None:
        self._known = known
        self._positions: dict[object, dict[object, int | None]] = {}  # by kind of key, built when first needed

    def find(self, cell: object) -> int | None:
        """The position of the label that a cell means, or None.

        It tries the exact text, then `label_key`, then the value as a number, and takes the first with just one match.
        """
        for key in (cell_text, label_key, _numeric_key):
            wanted = key(cell)
            if wanted is not None and (position := self._positions_by(key).get(wanted)) is not None:
                return position
        return None

    def _positions_by(self, key: Callable[[object], object]) -> dict[object, int | None]:
        """Each label's position by its key; None for a key that several share."""
        if key not in self._positions:
            positions: dict[object, int | None] = {}
            for position, form in enumerate(map(key, self._known)):
                positions[form] = None if form in positions else position
            self._positions[key] = positions
        return self._positions[key]


def match_label(cell: object, known: Sequence[object]) -> int | None:
    """The position in `known` of the label that one cell means, or None. For many cells, use a `LabelIndex`."""
    return LabelIndex(known).find(cell)


class Spellings:
    """The one spelling of each label, which is the first that was met. It may serve several columns and tables."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def unify(self, labels: Iterable[str], where: str) -> list[str]:
        """Each label in its one spelling. A warning, which starts with `where`, names those that were respelt."""
        labels = list(labels)
        spelling = {label: self._first.setdefault(label_key(label), label) for label in dict.fromkeys(labels)}
        if respelt := [label for label, first in spelling.items() if label != first]:
            alike = listing(dict.fromkeys(text for label in respelt for text in (spelling[label], label)))
            warn_data(
                f"{where}: labels that differ only in letter case or spaces are taken as one ({alike}). If they are "
                "not the same, rename them."
            )
        return [spelling[label] for label in labels]


def is_error_value(text: str) -> bool:
    """Whether a cell's text is a spreadsheet's error, such as #REF!, #DIV/0! or #N/A."""
    return text.startswith(("#", "Err:")) and _ERROR_VALUE.fullmatch(text) is not None


def is_duration(text: str) -> bool:
    """Whether a cell's text is written like h:mm or h:mm:ss."""
    return _DURATION.fullmatch(text) is not None


@lru_cache(maxsize=4096)
def time_unit_s(name: str) -> int | None:
    """The seconds in the unit of time that ends a column's name, as in "ride_min" or "Ride (hours)"; or None."""
    words = re.findall(r"[^\W_]+|/", name.casefold())
    if not words or words[-2:-1] in (["per"], ["/"]):
        return None
    return _SECONDS_IN.get(words[-1])


def read_duration(text: str, unit_s: int) -> float:
    """A duration in units of so many seconds. NaN if it is none, or could as well be minutes and seconds."""
    parts = _DURATION.fullmatch(f"{text} 0:00:00" if text.startswith("1900-") and ":" not in text else text)
    if not parts:
        return math.nan
    hours = int(parts["hours"])
    is_hours_and_minutes = unit_s == _SECONDS_IN["h"] or (unit_s == _SECONDS_IN["min"] and hours <= _MOST_LIKELY_HOURS)
    if parts["seconds"] is None and not is_hours_and_minutes:
        return math.nan
    hours += 24 * int(parts["days"] or parts["serial_day"] or 0)
    seconds = 3600 * hours + 60 * int(parts["minutes"]) + float(parts["seconds"] or 0)
    return (-seconds if parts["minus"] else seconds) / unit_s
