"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survey_data.arrays import Ints
from survey_data.cells import cell_text, match_label
from survey_data.errors import DataError, listing, suggestion, warn_data
from survey_data.readers.body import Body
from survey_data.readers.damage import reporting_damage
from survey_data.readers.grid import SAMPLE_ROWS, Grid, count_filled, has_number
from survey_data.readers.header import find_header
from survey_data.readers.options import ReadOptions
from survey_data.readers.workbook_marks import read_marks
from survey_data.sheet import Sheet


def read(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    """Read the sheet that the options name, or else the only one that holds data."""
    from python_calamine import CalamineWorkbook

    with reporting_damage(source, "a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = _candidate_sheets(book.sheet_names, options.sheet, source)
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    name = _sheet_of_data(grids, source)
    with reporting_damage(source, "a workbook"):
        marks = read_marks(raw, name)
    if marks:
        _restore_errors(grids[name], marks.errors)
    if len(book.sheet_names) > 1:
        source = f"{source}, sheet {name!r}"
    header = find_header(grids[name], source, options.header_row)
    body = Body.from_grid(grids[name], header).without_empty_rows().without_footer(source)
    if marks is None:
        _warn_of_possible_errors(grids[name], body.row_numbers, source)
    else:
        _warn_of_hidden_rows(marks.hidden_rows, body.row_numbers, source)
    return Sheet(body.frame, source, body.row_numbers)


def _restore_errors(grid: list[list[Any]], errors: Mapping[tuple[int, int], str]) -> None:
    """Put each error's text in its cell, which calamine left empty."""
    for (row, column), text in errors.items():
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = text


def _warn_of_hidden_rows(hidden: Sequence[range], row_numbers: Ints | None, source: str) -> None:
    if row_numbers is None or not len(row_numbers):
        return
    is_hidden = np.zeros(row_numbers.max(), dtype=bool)
    for rows in hidden:
        is_hidden[rows.start : rows.stop] = True
    if len(numbers := row_numbers[is_hidden[row_numbers - 1]]):
        warn_data(
            f"{source} has hidden or filtered rows ({len(numbers):,}, from row {numbers[0]}), which are read like the "
            "others. To leave them out, delete them or use `keep`."
        )


def _warn_of_possible_errors(grid: Grid, row_numbers: Ints | None, source: str) -> None:
    """In the binary formats, any blank in a column of data may be an error."""
    rows = grid if row_numbers is None else [grid[number - 1] for number in row_numbers]
    if any(0 < cells.count("") < len(cells) for cells in zip(*rows, strict=False)):
        warn_data(
            f"{source} has blank cells, which in xls and xlsb files cannot be told from errors such as #REF!. Save it "
            "as xlsx to have them checked."
        )


def _candidate_sheets(names: Sequence[str], stated: str | None, source: str) -> Sequence[str]:
    if stated is None:
        return names
    match = match_label(stated, names)
    if match is None:
        raise DataError(f"{source} has no sheet {stated!r}. {suggestion(stated, names)}")
    return [names[match]]


def _sheet_of_data(grids: Mapping[str, Grid], source: str) -> str:
    """The name of the one sheet to read. Empty sheets, and sheets of notes beside one of numbers, do not count."""
    filled = [name for name, grid in grids.items() if any(cell_text(cell) for row in grid for cell in row)]
    with_data = [name for name in filled if _looks_like_data(grids[name])]
    candidates = with_data or filled or list(grids)[:1]
    if len(candidates) > 1:
        raise DataError(f"{source} has the sheets {listing(candidates)}. Set `sheet` to the one to read.")
    return candidates[0]


def _looks_like_data(grid: Grid) -> bool:
    """Whether some row holds a number beside another cell."""
    return any(count_filled(row) > 1 and has_number(row) for row in grid[:SAMPLE_ROWS])
