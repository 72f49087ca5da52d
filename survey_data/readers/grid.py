"""A grid: the rows of a text file or a worksheet as they stand, with any titles, empty rows, totals and notes."""

import math
from collections.abc import Sequence

from survey_data.cells import cell_text, is_error_value
from survey_data.numerals import read_number

Row = Sequence[object]
Grid = Sequence[Row]

SAMPLE_ROWS = 100  # a file's layout is judged from this many rows at its top


def count_filled(row: Row) -> int:
    """How many of a row's cells are not blank."""
    return sum(cell_text(cell) != "" for cell in row)


def has_number(row: Row) -> bool:
    """Whether some cell is a number in digits, under either decimal mark, or a formula's error in place of one."""
    return any(_is_number(cell) or is_error_value(cell_text(cell)) for cell in row)


def _is_number(cell: object) -> bool:
    if not any(character.isdigit() for character in cell_text(cell)):  # a column may be called "y" or "no"
        return False
    return not (math.isnan(read_number(cell, ".").value) and math.isnan(read_number(cell, ",").value))
