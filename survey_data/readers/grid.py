"""Finding the table in a grid of cells that may also hold titles, empty rows, totals and notes."""

import math
import statistics
from collections.abc import Sequence

import numpy as np
import pandas as pd

from survey_data.arrays import Ints
from survey_data.cells import cell_text, label_key, read_number
from survey_data.errors import DataError, warn_data

Row = Sequence[object]

SAMPLE_ROWS = 100
_TOTALS = frozenset({"total", "totals", "grand total", "sum"})


def _filled(row: Row) -> int:
    return sum(cell_text(cell) != "" for cell in row)


def _has_number(row: Row) -> bool:
    return any(not math.isnan(read_number(cell, mark)[0]) for cell in row for mark in (".", ",") if _has_digit(cell))


def _has_digit(cell: object) -> bool:
    return any(character.isdigit() for character in cell_text(cell))


def looks_like_data(rows: Sequence[Row]) -> bool:
    """Whether some row holds a number beside another cell."""
    return any(_filled(row) > 1 and _has_number(row) for row in rows[:SAMPLE_ROWS])


def find_header(rows: Sequence[Row], source: str, stated: int | None) -> int:
    """The position of the header: the fullest row above the data, and the first of equally full ones."""
    if stated is not None:
        if stated > len(rows) or not _filled(rows[stated - 1]):
            raise DataError(f"{source}: `header_row` is {stated}, but that row is empty. Rows are counted from 1.")
        return stated - 1
    rows = rows[:SAMPLE_ROWS]
    counts = [_filled(row) for row in rows]
    if not any(counts):
        raise DataError(f"{source} is empty. Check that it was saved or exported whole.")
    wide = [count for count in counts if count > 1] or [1]
    usual = statistics.median_low(wide[len(wide) // 2 :])  # low in the sample, where there are no titles
    full = [index for index, count in enumerate(counts) if 3 * count > 2 * usual]
    first_data = next((index for index in full if _has_number(rows[index])), len(rows))
    # An unnamed first column, as pandas and R write for their index, does not make a header any less full.
    above = {
        index: counts[index] + (cell_text(rows[index][0]) == "" and index + 1 == first_data)
        for index in full
        if index < first_data
    }
    return max(above, key=above.__getitem__) if above else full[0]


def trim_body(body: pd.DataFrame, row_numbers: Ints, source: str) -> tuple[pd.DataFrame, Ints]:
    """Remove empty rows and, with a warning, a closing row of totals and notes set apart below the table."""
    keep = np.zeros(len(body), dtype=bool)
    for column in range(body.shape[1]):
        unknown = np.flatnonzero(~keep)
        if not len(unknown):
            break
        keep[unknown] = (body.iloc[unknown, column].astype(str).str.strip() != "").to_numpy()
    rows = np.flatnonzero(keep)

    tail = [body.iloc[row].tolist() for row in rows[-10:]] if body.shape[1] > 1 else []
    notes = 0
    while notes < len(tail) - 1 and _filled(tail[-1 - notes]) == 1 and not _has_number(tail[-1 - notes]):
        notes += 1
    set_apart = notes and row_numbers[rows[-notes]] > row_numbers[rows[-notes - 1]] + 1
    extra = notes if set_apart else 0
    if len(tail) > extra + 1 and next(filter(None, map(label_key, tail[-1 - extra]))).rstrip(":") in _TOTALS:
        extra += 1
    if extra:
        first = next(filter(None, map(cell_text, tail[-extra])))
        warn_data(
            f"{source}: row {row_numbers[rows[-extra]]} ({first[:60]!r}) and any below it were read as totals or "
            "notes, not as data. Delete them to silence this."
        )
        rows = rows[:-extra]
    if len(rows) == len(body):
        return body.reset_index(drop=True), row_numbers
    return body.iloc[rows].reset_index(drop=True), row_numbers[rows]


def table_from_rows(rows: Sequence[Row], header: int, source: str) -> tuple[pd.DataFrame, Ints]:
    """The rows below the header as a frame, with their row numbers."""
    names = [cell_text(cell) for cell in rows[header]]
    width = len(names)
    cells = [[*row[:width], *[""] * (width - len(row))] for row in rows[header + 1 :]]
    body = pd.DataFrame(cells, columns=names, dtype=object)
    return trim_body(body, np.arange(len(body)) + header + 2, source)
