"""What a cell means: numbers as people write them, and labels that differ only in form."""

import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from survey_data.arrays import Bools, Floats

Decimal = Literal[".", ","]

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", ".", "-", "--"})
_TRUTH = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_CURRENCY = r"(?:[a-z]{0,2}[$€£¥₹₩₽₺₪฿]|chf|eur|usd|gbp|cad|aud|nzd|jpy|cny|sek|nok|dkk|pln|czk|kr\.?|fr\.?)"
_DRESSED = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>-?)(?P<digits>[\d.,][\d.,' ]*?(?:e[+-]?\d+)?)"
    rf" ?(?P<after>%|{_CURRENCY})?",
    re.ASCII,
)
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)[.,]0{1,2}")


def _grammar(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def cell_text(cell: object) -> str:
    """A cell as trimmed text. 7, 7.0 and "7.0" all give "7"; "007" keeps its zeros; an empty cell gives ""."""
    if isinstance(cell, str):
        text = cell.strip()
        whole = _WHOLE_WITH_POINT.fullmatch(text)
        return whole[1] if whole else unicodedata.normalize("NFC", text)
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else str(int(cell)) if float(cell).is_integer() else str(cell)
    return "" if cell is None else str(cell)


def label_key(cell: object) -> str:
    """The form in which two spellings of one label are equal: letter case and spacing are ignored."""
    return " ".join(unicodedata.normalize("NFKC", cell_text(cell)).casefold().split())


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Like `label_key`, for column names, where a space and an underscore are the same too."""
    return label_key(name).replace(" ", "_")


def match_label(cell: object, known: Sequence[object]) -> int | None:
    """Which of `known` a cell means: by exact text, else by `label_key`, else as a number ("01" for 1)."""
    for form in (cell_text, label_key, _code):
        wanted = form(cell)
        found = [index for index, label in enumerate(known) if wanted is not None and form(label) == wanted]
        if len(found) == 1:
            return found[0]
    return None


def _code(cell: object) -> float | None:
    value = read_number(cell, ".")[0]
    return None if math.isnan(value) else value


def read_number(cell: object, decimal: Decimal) -> tuple[float, str]:
    """A cell's value (NaN if it has none) and its currency or percent sign. 5% is 0.05 and (5) is -5."""
    if isinstance(cell, numbers.Real | np.bool_):
        return float(cell), ""
    text = unicodedata.normalize("NFKC", str(cell)).strip().casefold().replace("−", "-").replace("’", "'")
    if text in _TRUTH:
        return _TRUTH[text], ""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    parts = _DRESSED.fullmatch(text) if len(text) < 100 else None
    if not parts or not _GRAMMARS[decimal].fullmatch(parts["digits"]) or (parts["sign"] and parts["inner"]):
        return math.nan, ""
    digits = re.sub(r"[,' ]" if decimal == "." else r"[.' ]", "", parts["digits"]).replace(",", ".")
    value = float(digits) * (-1 if "-" in parts["sign"] + parts["inner"] else 1)
    mark = parts["before"] or parts["after"] or ""
    return (value / 100 if parts["after"] == "%" else value), mark


@dataclass(frozen=True)
class Readings:
    """Cells read both ways: with a decimal point and with a decimal comma."""

    point: Floats
    comma: Floats
    marks: tuple[str, ...]

    @classmethod
    def of(cls, cells: Sequence[object]) -> "Readings":
        point = [read_number(cell, ".") for cell in cells]
        comma = [read_number(cell, ",") for cell in cells]
        marks = tuple(a[1] or b[1] for a, b in zip(point, comma, strict=True))
        return cls(np.array([p[0] for p in point]), np.array([c[0] for c in comma]), marks)

    @property
    def evidence(self) -> int:
        """Cells that only a decimal point explains, less those that only a decimal comma does."""
        return int(np.isnan(self.comma).sum() - np.isnan(self.point).sum())

    @property
    def ambiguous(self) -> Bools:
        """Cells like 1.234, which mean something under both conventions, but not the same."""
        return ~np.isnan(self.point) & ~np.isnan(self.comma) & (self.point != self.comma)
