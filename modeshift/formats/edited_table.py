"""A table with some cells replaced and some rows added, whose errors still name the file's rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survey_data import Table
from survey_data.arrays import Floats
from survey_data.cells import cell_text
from survey_data.numerals import read_number
from survey_data.sheet import Sheet

Cell = str | float
Cells = Mapping[tuple[int, str], Cell]  # by the row's position and the column's name


@dataclass(eq=False, kw_only=True)
class _EditedSheet(Sheet):
    """The file's numbers are still read by the file's rules, such as a decimal comma, and the new ones by a study's."""

    original: Table
    new_cells: Cells
    places: Sequence[str]

    def place(self, row: int) -> str:
        return self.places[row]

    def numbers(self, column: int) -> Floats:
        name = self.names[column]
        values = np.full(len(self.frame), np.nan)
        if name in self.original.columns:
            values[: len(self.original)] = self.original.numbers_or_nan(name)
        for (row, edited), cell in self.new_cells.items():
            if edited == name:
                values[row] = read_number(cell, ".").value
        return values


def with_cells(table: Table, cells: Cells, places: Sequence[str]) -> Table:
    """The table with these cells set. `places` names each row for messages, and any beyond the table's are new rows."""
    columns = {}
    for name in dict.fromkeys([*table.columns, *(name for _, name in cells)]):
        columns[name] = np.full(len(places), "", dtype=object)
        if name in table.columns:
            codes, texts = table.categories(name)
            columns[name][: len(table)] = texts[codes]
    for (row, name), cell in cells.items():
        columns[name][row] = cell_text(cell)
    frame, labels = pd.DataFrame(columns), table.sheet.value_labels
    return Table(_EditedSheet(frame, table.source, value_labels=labels, original=table, new_cells=cells, places=places))
