"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Mapping, Sequence

from survey_data.cells import cell_text, match_label
from survey_data.errors import DataError, listing, suggestion
from survey_data.readers.body import Body
from survey_data.readers.damage import reporting_damage
from survey_data.readers.grid import SAMPLE_ROWS, Grid, count_filled, has_number
from survey_data.readers.header import find_header
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet


def read(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    """Read the sheet that the options name, or else the only one that holds data."""
    from python_calamine import CalamineWorkbook

    with reporting_damage(source, "a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = _candidate_sheets(book.sheet_names, options.sheet, source)
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    name = _sheet_of_data(grids, source)
    if len(book.sheet_names) > 1:
        source = f"{source}, sheet {name!r}"
    header = find_header(grids[name], source, options.header_row)
    body = Body.from_grid(grids[name], header).without_empty_rows().without_footer(source)
    return Sheet(body.frame, source, body.row_numbers)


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
