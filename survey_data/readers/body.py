"""The rows under a header, and which of them are data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survey_data.arrays import Ints
from survey_data.cells import cell_text, label_key
from survey_data.errors import warn_data
from survey_data.readers.grid import Grid, Row, count_filled, has_number

_TOTAL_LABELS = frozenset({"total", "totals", "grand total", "sum"})
_FOOTER_SEARCH_ROWS = 10  # totals and notes are looked for in this many rows at the end
_MAX_QUOTED_CHARACTERS = 60  # of a note, in a warning


@dataclass(frozen=True, eq=False)
class Body:
    """Rows of raw cells under their column names. Blank cells hold "", and the frame's index counts from 0."""

    frame: pd.DataFrame
    row_numbers: Ints  # where each row stands in the file, as a spreadsheet counts

    @classmethod
    def under_header(cls, frame: pd.DataFrame, header: int) -> "Body":
        """From a frame of every row below the header, which is at position `header` in the file, from 0."""
        first_row_number = header + 2
        return cls(frame, np.arange(len(frame)) + first_row_number)

    @classmethod
    def from_grid(cls, grid: Grid, header: int) -> "Body":
        """The rows below the one at position `header`, each cut or padded to the header's width."""
        names = [cell_text(cell) for cell in grid[header]]
        width = len(names)
        blanks = [""] * width
        cells = [[*row[:width], *blanks[len(row) :]] for row in grid[header + 1 :]]
        return cls.under_header(pd.DataFrame(cells, columns=names, dtype=object), header)

    def without_empty_rows(self) -> "Body":
        # Nearly every row is settled by its first cell, so each column is read only for the rows still undecided.
        filled = np.zeros(len(self.frame), dtype=bool)
        for column in range(self.frame.shape[1]):
            undecided = np.flatnonzero(~filled)
            if not len(undecided):
                break
            filled[undecided] = (self.frame.iloc[undecided, column].astype(str).str.strip() != "").to_numpy()
        if filled.all():
            return self
        rows = np.flatnonzero(filled)
        return Body(self.frame.iloc[rows].reset_index(drop=True), self.row_numbers[rows])

    def without_footer(self, source: str) -> "Body":
        """Leave out, with a warning, a closing row of totals and notes below it. Empty rows must be gone already."""
        if self.frame.shape[1] <= 1:  # in a table of one column, a note looks like any other row
            return self
        count = len(self.frame)
        last_rows = [self.frame.iloc[row].tolist() for row in range(max(count - _FOOTER_SEARCH_ROWS, 0), count)]
        footer_rows = self._count_notes(last_rows)
        above_notes = last_rows[: len(last_rows) - footer_rows]
        if len(above_notes) > 1 and _is_total(above_notes[-1]):
            footer_rows += 1
        if not footer_rows:
            return self
        end = count - footer_rows
        quoted = _first_text(last_rows[-footer_rows])[:_MAX_QUOTED_CHARACTERS]
        warn_data(
            f"{source}: row {self.row_numbers[end]} ({quoted!r}) and any below it were read as totals or notes, not "
            "as data. Delete them to silence this."
        )
        return Body(self.frame.iloc[:end], self.row_numbers[:end])

    def _count_notes(self, last_rows: Grid) -> int:
        """How many closing rows are notes: each a lone cell of text, and together set apart by an empty row."""
        notes = 0
        for row in reversed(last_rows[1:]):
            if count_filled(row) != 1 or has_number(row):
                break
            notes += 1
        if notes and self.row_numbers[-notes] > self.row_numbers[-notes - 1] + 1:
            return notes
        return 0


def _first_text(row: Row) -> str:
    """The text of a row's first cell that is not blank."""
    return next(text for text in map(cell_text, row) if text)


def _is_total(row: Row) -> bool:
    return label_key(_first_text(row)).rstrip(":") in _TOTAL_LABELS
