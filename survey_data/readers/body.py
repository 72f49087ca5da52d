"""The rows under a header, and which of them are data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survey_data.arrays import Ints
from survey_data.cells import cell_text
from survey_data.errors import warn_data
from survey_data.readers.grid import Grid
from survey_data.readers.notes import FOOTER_ROWS, count_notes, describe_row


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
        """Leave out, with a warning, notes below the table. Empty rows must be gone already."""
        last_rows = self.frame.iloc[-FOOTER_ROWS:].to_numpy().tolist()
        notes = count_notes(last_rows, self.row_numbers[-FOOTER_ROWS:], self.frame.shape[1])
        if not notes:
            return self
        first_note = describe_row(f"row {self.row_numbers[-notes]}", last_rows[-notes])
        warn_data(f"{source}: left out {first_note} and any below it as notes.")
        return Body(self.frame.iloc[:-notes], self.row_numbers[:-notes])
