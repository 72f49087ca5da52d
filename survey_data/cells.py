"""Cells as text: when two labels, or two column names, differ only in form."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from survey_data.numerals import read_number

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", ".", "-", "--"})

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


def match_label(cell: object, known: Sequence[object]) -> int | None:
    """The position in `known` of the label that a cell means, or None.

    It tries the exact text, then `label_key`, then the value as a number, and takes the first that has just one match.
    """
    for key in (cell_text, label_key, _numeric_key):
        wanted = key(cell)
        if wanted is None:
            continue
        matches = [position for position, label in enumerate(known) if key(label) == wanted]
        if len(matches) == 1:
            return matches[0]
    return None
