"""Numbers as people write them: "1 234,5", "$1,234.50", "(5)", "12.5 %", "yes".

A cell is read under a stated decimal mark. Which mark a column has is decided in `survey_data.sheet`, from the
`Readings` of all its cells.
"""

import math
import numbers
import re
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from survey_data.arrays import Bools, Floats

DecimalMark = Literal[".", ","]

_MAX_CHARACTERS = 100  # longer text is prose, and would only slow the patterns down
_QUICK_SAMPLE_CELLS = 1000
_BOOLEANS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_RAISED_DIGITS = re.compile("[\u00b2\u00b3\u00b9\u2070-\u2089\u2460-\u24ff]")  # also lowered and circled ones
_CURRENCY = r"(?:[a-z]{0,2}[$€£¥₹₩₽₺₪฿]|chf|eur|usd|gbp|cad|aud|nzd|jpy|cny|sek|nok|dkk|pln|czk|kr\.?|fr\.?)"
_AMOUNT = re.compile(
    r"(?P<sign>[+-]?) ?"
    rf"(?P<prefix>{_CURRENCY})? ?"
    r"(?P<sign_after_prefix>-?)"  # as in $-3
    r"(?P<digits>[\d.,][\d.,' ]*?(?:e[+-]?\d+)?) ?"
    rf"(?P<suffix>%|{_CURRENCY})?",
    re.ASCII,
)


def _digits_pattern(decimal: str, separator: str) -> re.Pattern[str]:
    """Unsigned numbers with this decimal mark and this thousands separator."""
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{separator}' ]\d{{3}})+"  # 1,234,567 or 1'234'567 or 1 234 567
    in_lakhs = rf"[1-9]\d?(?:[{separator}]\d\d)+[{separator}]\d{{3}}"  # 12,34,567, as in South Asia
    integer = rf"\d+|{in_thousands}|{in_lakhs}"
    return re.compile(rf"(?:(?:{integer})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_SEPARATORS = {".": re.compile(r"[,' ]"), ",": re.compile(r"[.' ]")}
_POINT_THEN_THREE_DIGITS = re.compile(r"\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*")


class Amount(NamedTuple):
    """What a cell says as a number."""

    value: float  # NaN if the cell is not a number
    unit: str = ""  # its currency or percent sign, in lower case


_NOT_A_NUMBER = Amount(math.nan)


def read_number(cell: object, decimal: DecimalMark) -> Amount:
    """Read one cell under a decimal mark. 5% is 0.05, (5) is -5, and yes and no are 1 and 0."""
    if isinstance(cell, numbers.Real | np.bool_):
        return Amount(float(cell))
    if _RAISED_DIGITS.search(str(cell)):  # a footnote's mark, which normalising would turn into one more digit
        return _NOT_A_NUMBER
    text = unicodedata.normalize("NFKC", str(cell)).strip().casefold().replace("−", "-").replace("’", "'")
    if text in _BOOLEANS:
        return Amount(_BOOLEANS[text])
    if text.startswith("(") and text.endswith(")"):  # a negative amount in accounts
        text = "-" + text[1:-1]
    parts = _AMOUNT.fullmatch(text) if len(text) < _MAX_CHARACTERS else None
    if not parts or not _DIGITS[decimal].fullmatch(parts["digits"]):
        return _NOT_A_NUMBER
    signs = parts["sign"] + parts["sign_after_prefix"]
    if len(signs) > 1:
        return _NOT_A_NUMBER

    value = float(_SEPARATORS[decimal].sub("", parts["digits"]).replace(",", "."))
    if signs == "-":
        value = -value
    if parts["suffix"] == "%":
        value /= 100
    return Amount(value, parts["prefix"] or parts["suffix"] or "")


def read_plain_numbers(cells: Sequence[Any]) -> Floats | None:
    """The quick way, for a column of nothing but text like 12, -3.5 and 1e3, and blanks. None for any other column.

    A column is not plain if every point in it could as well be a thousands separator, as in 1.234.
    """
    try:
        if "_" in "".join(cells):  # Python alone reads 1_0 as ten
            return None
        values = np.array([float(cell or "nan") for cell in cells])
    except (TypeError, ValueError):
        return None
    has_point = any("." in cell for cell in cells)
    if has_point and all(_POINT_THEN_THREE_DIGITS.fullmatch(cell) for cell in cells if "." in cell):
        return None
    return values


def read_plain_column(cells: Any) -> Floats | None:
    """As `read_plain_numbers`, for a long pandas column of Arrow text, without making a Python string of each cell."""
    import pyarrow as pa
    import pyarrow.compute as pc

    texts = pa.array(cells)
    if not pa.types.is_string(texts.type):
        return None
    try:
        values = pc.cast(pc.if_else(pc.equal(texts, ""), "nan", texts), pa.float64())
    except pa.ArrowInvalid:
        return None
    pointed = texts.filter(pc.match_substring(texts, "."))
    could_be_thousands = f"^{_POINT_THEN_THREE_DIGITS.pattern}$"
    samples = (pointed[:_QUICK_SAMPLE_CELLS], pointed)  # the first few nearly always settle it
    if len(pointed) and all(pc.all(pc.match_substring_regex(sample, could_be_thousands)).as_py() for sample in samples):
        return None
    return np.array(values, dtype=float)


@dataclass(frozen=True)
class Readings:
    """Cells read both ways, with a decimal point and with a decimal comma. NaN stands where a reading fails."""

    with_point: Floats
    with_comma: Floats
    units: tuple[str, ...]  # each cell's currency or percent sign

    @classmethod
    def of(cls, cells: Sequence[object]) -> "Readings":
        with_point = [read_number(cell, ".") for cell in cells]
        with_comma = [read_number(cell, ",") for cell in cells]
        return cls(
            with_point=np.array([amount.value for amount in with_point]),
            with_comma=np.array([amount.value for amount in with_comma]),
            units=tuple(point.unit or comma.unit for point, comma in zip(with_point, with_comma, strict=True)),
        )

    @property
    def readable(self) -> Bools:
        """Cells that are numbers under at least one mark."""
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    @property
    def ambiguous(self) -> Bools:
        """Cells like 1.234, which are numbers under both marks, but not the same number."""
        return ~np.isnan(self.with_point) & ~np.isnan(self.with_comma) & (self.with_point != self.with_comma)

    @property
    def likelier_mark(self) -> DecimalMark | None:
        """The mark under which more of the cells are numbers; None for a tie."""
        failures_with_point = np.isnan(self.with_point).sum()
        failures_with_comma = np.isnan(self.with_comma).sum()
        if failures_with_point == failures_with_comma:
            return None
        return "." if failures_with_point < failures_with_comma else ","

    def values(self, decimal: DecimalMark | None) -> Floats:
        """The cells as one column of numbers.

        A cell is NaN if its unit conflicts with the column's, or if it is ambiguous and `decimal` is None.
        """
        if decimal == ".":
            values = self.with_point
        elif decimal == ",":
            values = self.with_comma
        else:
            values = np.where(self.ambiguous, np.nan, self.with_point)
        return np.where(_conflicting_units(self.units, values), np.nan, values)


def _conflicting_units(units: Sequence[str], values: Floats) -> list[bool]:
    """Cells that cannot share a column with the rest: a second currency, or 5 beside 5%. Zero suits any unit."""
    in_use = [unit for unit, value in zip(units, values, strict=True) if np.isfinite(value) and value != 0]
    if not in_use:
        return [False] * len(units)
    is_percent_column = statistics.mode(unit == "%" for unit in in_use)
    currencies = [unit for unit in in_use if unit not in ("", "%")]
    if is_percent_column:
        accepted = {"%"}
    elif currencies:
        accepted = {"", statistics.mode(currencies)}
    else:
        accepted = {""}
    return [value != 0 and unit not in accepted for unit, value in zip(units, values, strict=True)]
