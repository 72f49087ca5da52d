"""The cells of one file, converted a column at a time and only when asked for."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from survey_data.arrays import Floats, Ints, Texts
from survey_data.cells import MISSING, Decimal, Readings, cell_text, label_key, read_number
from survey_data.errors import warn_data

_COULD_BE_THOUSANDS = re.compile(r"\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*")


@dataclass(eq=False)
class Sheet:
    """Shared by every view of a table, so that each column is converted once.

    Conversion never fails: a cell that is not a number becomes NaN, and `fault` says why if it is ever used.
    """

    frame: pd.DataFrame
    source: str
    row_numbers: Ints | None = None  # as a spreadsheet counts them; None for a frame, whose index is quoted
    decimal: Decimal | None = None  # as the user stated it
    delimiter: str | None = None
    guessed_encoding: str | None = None
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)  # Stata's and SPSS's, by column
    _numbers: dict[int, Floats] = field(default_factory=dict)
    _labels: dict[int, tuple[Ints, Texts]] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        return [cell_text(name) for name in self.frame.columns]

    def place(self, row: int) -> str:
        if self.row_numbers is None:
            return f"{self.source}, index {self.frame.index[row]}"
        return f"{self.source}, row {self.row_numbers[row]}"

    def numbers(self, column: int) -> Floats:
        if column not in self._numbers:
            cells = self.frame.iloc[:, column]
            if pd.api.types.is_numeric_dtype(cells):
                values = cells.to_numpy(dtype=float, na_value=np.nan)
            else:
                codes, distinct = pd.factorize(cells)
                values = np.append(self._convert(distinct.tolist(), column), np.nan)[codes]
            self._numbers[column] = values
        return self._numbers[column]

    def labels(self, column: int) -> tuple[Ints, Texts]:
        """Each row's position in a list of the column's distinct texts, and that list."""
        if column not in self._labels:
            codes, distinct = pd.factorize(self.frame.iloc[:, column])
            merged, texts = pd.factorize(np.array([*map(cell_text, distinct.tolist()), ""], dtype=object))
            if self.guessed_encoding and (odd := next((text for text in texts if not text.isascii()), None)):
                warn_data(
                    f"{self.source} does not say how its text is encoded; read as {self.guessed_encoding}, column "
                    f"{self.names[column]!r} holds {odd!r}. If that is garbled, set `encoding` or save it as UTF-8."
                )
            self._labels[column] = merged[codes], texts
        return self._labels[column]

    def fault(self, column: int, row: int) -> str:
        """Why a cell gave no finite number, and what to do."""
        cell = self.frame.iloc[row, column]
        text = "" if pd.isna(cell) else str(cell).strip()
        name = self.names[column]
        if label_key(text) in MISSING:
            state = f"is {text!r}, a missing value" if text else "is blank"
            return f"column {name!r} {state}. Fill it in or leave the row out"
        point, comma = read_number(cell, ".")[0], read_number(cell, ",")[0]
        if np.isfinite(point) and np.isfinite(comma) and point != comma:
            return (
                f"column {name!r} holds {text!r}, which could be {point:g} or {comma:g}. "
                'Set `decimal` to "." or "," to settle it'
            )
        if np.isfinite(point) or np.isfinite(comma):
            what = (
                "decimal mark"
                if np.isnan(point + comma) and not re.search(r"[^\d.,+\- ]", text)
                else "currency or percent sign"
            )
            return f"column {name!r} holds {text!r}, whose {what} differs from the others. Write them all one way"
        return f"column {name!r} holds {text[:80]!r}, which is not a number. Correct it or leave the row out"

    def _convert(self, cells: list[object], column: int) -> Floats:
        plain = _plain_numbers(cells) if self.decimal != "," else None
        if plain is not None:
            pointed = (str(cell) for cell in cells if "." in str(cell))
            first = next(pointed, None)
            if first is None or not all(map(_COULD_BE_THOUSANDS.fullmatch, [first, *pointed])):
                return plain
        readings = Readings.of(cells)
        decimal = self.decimal or _mark(readings.evidence)
        if decimal is None and readings.ambiguous.any():
            decimal = self._settle(str(cells[int(np.argmax(readings.ambiguous))]), column)
        values = np.where(readings.ambiguous, np.nan, readings.point) if decimal is None else readings.point
        values = readings.comma if decimal == "," else values
        return np.where(_odd_units(readings.marks, values), np.nan, values)

    def _settle(self, example: str, column: int) -> Decimal | None:
        """The decimal mark of a column whose own cells (1.234, 1,234) could be read either way."""
        if self._file_decimal or self.delimiter == ";":
            return self._file_decimal
        if "." in example:
            return "."
        if self.delimiter == ",":
            warn_data(
                f"{self.source}: {example!r} in column {self.names[column]!r} was read with the comma as a thousands "
                'separator. Set `decimal` to "." to confirm that, or to "," if it is a decimal comma.'
            )
            return "."
        return None

    @cached_property
    def _file_decimal(self) -> Decimal | None:
        """The mark that the file's mostly numeric columns agree on."""
        votes = set()
        for column in range(self.frame.shape[1]):
            cells = self.frame.iloc[:5000, column].dropna().unique().tolist()[:200]
            readings = Readings.of([cell for cell in cells if isinstance(cell, str)])
            readable = ~(np.isnan(readings.point) & np.isnan(readings.comma))
            if 2 * readable.sum() > len(readable):
                votes.add(_mark(readings.evidence))
        votes.discard(None)
        return votes.pop() if len(votes) == 1 else None


def _mark(evidence: int) -> Decimal | None:
    return "." if evidence > 0 else "," if evidence < 0 else None


def _plain_numbers(cells: list[object]) -> Floats | None:
    """The quick way, for a column of nothing but 12, -3.5 and 1e3."""
    try:
        if "_" in "".join(cells):  # type: ignore[arg-type]  # Python alone reads 1_0 as ten
            return None
        return np.array([float(cell or "nan") for cell in cells])  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def _odd_units(marks: tuple[str, ...], values: Floats) -> list[bool]:
    """Cells that cannot share a column with the rest: a second currency, or 5 beside 5%."""
    units = ["%" if mark == "%" else "" for mark in marks]
    real = [index for index, value in enumerate(values) if np.isfinite(value) and value != 0]
    if not real:
        return [False] * len(marks)
    usual_unit = Counter(units[index] for index in real).most_common(1)[0][0]
    currencies = Counter(marks[index] for index in real if marks[index] not in ("", "%"))
    allowed = {"", "%", *(mark for mark, _ in currencies.most_common(1))}
    return [
        value != 0 and (unit != usual_unit or mark not in allowed)
        for unit, mark, value in zip(units, marks, values, strict=True)
    ]
