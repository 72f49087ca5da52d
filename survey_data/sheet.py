"""The cells of one file, converted a column at a time and only when asked for.

A column's decimal mark is the first of these that gives an answer:

1. the mark that the user stated;
2. the mark under which more of the column's cells are numbers;
3. the mark that the file's other numeric columns agree on;
4. a point, if the cells hold points and the delimiter is not a semicolon, or (with a warning) if it is a comma.

Among whole numbers a point is suspect: 1.125 draws a warning, and 1.200 is not settled by the last rule.

If none does, cells such as 1.234 have no value, and using one is an error.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survey_data.arrays import Floats, Ints, Texts
from survey_data.cells import MISSING, cell_text, label_key
from survey_data.errors import warn_data
from survey_data.numerals import DecimalMark, Readings, read_number, read_plain_column, read_plain_numbers

# The file's decimal mark is judged from a sample of each column, so that it costs the same for a file of any length.
_SAMPLE_ROWS = 5000
_SAMPLE_DISTINCT_CELLS = 200
_MAX_QUOTED_CHARACTERS = 80  # of a cell, in a message

StoredCells = Callable[[int, int, int], "pd.Series[Any]"]  # a column's cells, from one row up to another


class Categories(NamedTuple):
    """A column as categorical data: row i holds ``texts[codes[i]]``."""

    codes: Ints
    texts: Texts


def _stored_rows(stored: StoredCells, kept: Ints, column: int, start: int, stop: int) -> "pd.Series[Any]":
    rows = kept[start:stop]
    return stored(column, int(rows[0]), int(rows[-1]) + 1).iloc[rows - rows[0]]


@dataclass(eq=False)
class Sheet:
    """What a reader found in a file. Every view of a table shares it, so that each column is converted once.

    Columns and rows are given by position. Conversion never fails: a cell that is not a number becomes NaN, and
    `why_not_a_number` gives the reason if it is ever used.
    """

    frame: pd.DataFrame  # only an index, if the cells are `stored`; read them through `cells`
    source: str  # what messages call the file
    row_numbers: Ints | None = None  # as a spreadsheet counts them; None for a frame, whose index is quoted
    decimal: DecimalMark | None = None  # as the user stated it
    delimiter: str | None = None
    guessed_encoding: str | None = None
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)  # Stata's and SPSS's, by column
    first_note: str | None = None  # describes the first of the rows that the reader left out as notes
    stored: StoredCells | None = None
    stored_names: Sequence[str] = ()
    _cells: dict[int, "pd.Series[Any]"] = field(default_factory=dict)
    _numbers: dict[int, Floats] = field(default_factory=dict)
    _categories: dict[int, Categories] = field(default_factory=dict)

    @classmethod
    def of_stored_columns(cls, stored: StoredCells, names: Sequence[str], source: str, row_numbers: Ints) -> "Sheet":
        """A sheet that fetches a column only when it is used."""
        return cls(pd.DataFrame(index=range(len(row_numbers))), source, row_numbers, stored=stored, stored_names=names)

    @cached_property
    def names(self) -> list[str]:
        """The columns' names. They may be blank or repeated."""
        return [cell_text(name) for name in self.stored_names or self.frame.columns]

    def cells(self, column: int, start: int = 0, stop: int | None = None) -> "pd.Series[Any]":
        """The raw cells of a column, in the rows from `start` up to `stop`."""
        if self.stored:
            return self.stored(column, start, len(self.frame) if stop is None else stop)
        if column not in self._cells:
            self._cells[column] = self.frame.iloc[:, column]
        cells = self._cells[column]
        return cells if start == 0 and (stop is None or stop >= len(cells)) else cells.iloc[start:stop]

    def without_rows(self, rows: Sequence[int]) -> "Sheet":
        """The sheet less the rows at these positions. A data frame's other rows keep their index."""
        kept = np.delete(np.arange(len(self.frame)), rows)
        sheet = replace(self, frame=self.frame.iloc[kept], _cells={}, _numbers={}, _categories={})
        if self.row_numbers is not None:
            sheet.frame, sheet.row_numbers = sheet.frame.reset_index(drop=True), self.row_numbers[kept]
        if self.stored:
            sheet.stored = partial(_stored_rows, self.stored, kept)
        return sheet

    def place(self, row: int) -> str:
        """Where a row is, in the words of an error message."""
        if self.row_numbers is None:
            return f"{self.source}, index {self.frame.index[row]}"
        return f"{self.source}, row {self.row_numbers[row]}"

    def numbers(self, column: int) -> Floats:
        """A column as numbers, with NaN for every cell that is not one."""
        if column not in self._numbers:
            cells = self.cells(column)
            if pd.api.types.is_numeric_dtype(cells):
                self._numbers[column] = cells.to_numpy(dtype=float, na_value=np.nan)
            elif self.stored and self.decimal != "," and (plain := read_plain_column(cells)) is not None:
                self._numbers[column] = plain
            else:
                codes, distinct = pd.factorize(cells)
                values = np.append(self._convert(distinct.tolist(), column), np.nan)  # a null has the code -1
                self._numbers[column] = values[codes]
        return self._numbers[column]

    def categories(self, column: int) -> Categories:
        """A column as codes into its distinct trimmed texts, among which is always the blank."""
        if column not in self._categories:
            cell_codes, distinct = pd.factorize(self.cells(column))
            trimmed = [*map(cell_text, distinct.tolist()), ""]  # a null has the code -1
            text_codes, texts = pd.factorize(np.array(trimmed, dtype=object))
            self._warn_of_guessed_encoding(texts, column)
            self._categories[column] = Categories(text_codes[cell_codes], texts)
        return self._categories[column]

    def why_not_a_number(self, column: int, row: int) -> str:
        """Why a cell gave no finite number, and what to do, as the cause in an error message."""
        cell = self.cells(column, row, row + 1).iloc[0]
        text = "" if pd.isna(cell) else str(cell).strip()
        subject = f"column {self.names[column]!r}"
        if label_key(text) in MISSING:
            state = f"is {text!r}, a missing value" if text else "is blank"
            return f"{subject} {state}. Fill it in or leave the row out"

        with_point, with_comma = read_number(cell, ".").value, read_number(cell, ",").value
        if not (np.isfinite(with_point) or np.isfinite(with_comma)):
            quoted = text[:_MAX_QUOTED_CHARACTERS]
            return f"{subject} holds {quoted!r}, which is not a number. Correct it or leave the row out"
        if np.isfinite(with_point) and np.isfinite(with_comma) and with_point != with_comma:
            return (
                f"{subject} holds {text!r}, which could be {with_point:g} or {with_comma:g}. "
                'Set `decimal` to "." or "," to settle it'
            )
        needs_one_mark = np.isnan(with_point) or np.isnan(with_comma)
        has_unit = re.search(r"[^\d.,+\- ]", text)
        culprit = "decimal mark" if needs_one_mark and not has_unit else "currency or percent sign"
        return f"{subject} holds {text!r}, whose {culprit} differs from the others. Write them all one way"

    def _warn_of_guessed_encoding(self, texts: Texts, column: int) -> None:
        """A guessed code page matters only once text beyond ASCII is used."""
        if not self.guessed_encoding:
            return
        if example := next((text for text in texts if not text.isascii()), None):
            warn_data(
                f"{self.source} does not say how its text is encoded; read as {self.guessed_encoding}, column "
                f"{self.names[column]!r} holds {example!r}. If that is garbled, set `encoding` or save it as UTF-8."
            )

    def _convert(self, cells: list[object], column: int) -> Floats:
        """The values of a column's distinct cells."""
        if self.decimal != "," and (plain := read_plain_numbers(cells)) is not None:
            return plain
        readings = Readings.of(cells)
        decimal = self.decimal or readings.likelier_mark
        if decimal is None and readings.ambiguous.any():
            example = str(cells[int(np.argmax(readings.ambiguous))])
            decimal = self._decimal_from_context(example, column)
            if decimal == "." and "." in example:
                decimal = self._point_among_whole_numbers(cells, readings, column)
        return readings.values(decimal)

    def _point_among_whole_numbers(self, cells: list[object], readings: Readings, column: int) -> DecimalMark | None:
        """Whether the point of 1.200 still marks decimals, given that it may stand beside 80 and 140."""
        pointed = [str(cells[position]).strip() for position in np.flatnonzero(readings.ambiguous)]
        # Whatever writes 80 without decimals would write 1.2 without zeros.
        padded = [text for text in pointed if re.search(r"\.\d\d0", text)]
        has_whole_numbers = (readings.readable & ~readings.ambiguous & (readings.with_point != 0)).any()
        if has_whole_numbers and padded and not self._file_decimal:
            return None
        if has_whole_numbers:
            are_thirds = all(text.endswith((".333", ".667")) for text in pointed)  # rounded, and surely decimals
            is_suspect = bool(padded) or not (self._file_decimal or are_thirds)
        else:
            is_suspect = self.delimiter == "\t" and not self._file_decimal  # as spreadsheets save in every country
        if is_suspect:
            warn_data(
                f"{self.source}: {(padded or pointed)[0]!r} in column {self.names[column]!r} was read with a decimal "
                'point. Set `decimal` to "." to confirm that, or to "," if the point separates thousands.'
            )
        return "."

    def _decimal_from_context(self, example: str, column: int) -> DecimalMark | None:
        """The decimal mark of a column whose cells, like the `example` (1.234 or 1,234), could be read either way."""
        if self._file_decimal:
            return self._file_decimal
        if self.delimiter == ";":  # usual where a point separates thousands, so a point proves nothing
            return None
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
    def _file_decimal(self) -> DecimalMark | None:
        """The mark that the file's mostly numeric columns agree on."""
        marks = set()
        for column in range(len(self.names)):
            cells = self.cells(column, 0, _SAMPLE_ROWS).dropna().unique().tolist()[:_SAMPLE_DISTINCT_CELLS]
            texts = [cell for cell in cells if isinstance(cell, str)]
            readings = Readings.of(texts)
            is_mostly_numeric = readings.readable.sum() > len(texts) / 2
            if is_mostly_numeric and readings.likelier_mark:
                marks.add(readings.likelier_mark)
        return marks.pop() if len(marks) == 1 else None
