"""Finding the row of column names in a grid that may have titles above it."""

import statistics

from survey_data.cells import cell_text
from survey_data.errors import DataError
from survey_data.readers.grid import SAMPLE_ROWS, Grid, count_filled, has_number


def find_header(grid: Grid, source: str, stated_row: int | None) -> int:
    """The header's position in the grid, from 0. `stated_row` is the user's, which counts from 1."""
    if stated_row is not None:
        if stated_row > len(grid) or not count_filled(grid[stated_row - 1]):
            raise DataError(f"{source}: `header_row` is {stated_row}, but that row is empty. Rows are counted from 1.")
        return stated_row - 1
    sample = grid[:SAMPLE_ROWS]
    widths = [count_filled(row) for row in sample]
    if not any(widths):
        raise DataError(f"{source} is empty. Check that it was saved or exported whole.")
    return _fullest_row_above_data(sample, widths)


def _fullest_row_above_data(sample: Grid, widths: list[int]) -> int:
    """Of equally full rows, the first. `widths` counts each row's filled cells.

    A row is full if it has over two thirds of the usual width. The data begin at the first full row with a number.
    """
    usual_width = _usual_width(widths)
    top = next(row for row, width in enumerate(widths) if width)
    if widths[top] == usual_width - 1 and not cell_text(sample[top][0]) and _has_row_names(sample[top + 1 :]):
        return top
    full_rows = [row for row, width in enumerate(widths) if 3 * width > 2 * usual_width]
    first_data_row = next((row for row in full_rows if has_number(sample[row])), len(sample))
    candidates = [row for row in full_rows if row < first_data_row]
    if not candidates:  # some of the column names are numbers
        return full_rows[0]

    def width_as_header(row: int) -> int:
        # An unnamed first column, as pandas and R write for their index, does not make a header any less full.
        has_unnamed_index = row + 1 == first_data_row and cell_text(sample[row][0]) == ""
        return widths[row] + 1 if has_unnamed_index else widths[row]

    return max(candidates, key=width_as_header)


def _has_row_names(rows: Grid) -> bool:
    """Whether the first column is filled from the first row on, which is data and not a header under a title."""
    if not rows or not all(row and cell_text(row[0]) for row in rows[:2]):
        return False
    return has_number(rows[0]) or not any(map(has_number, rows))


def _usual_width(widths: list[int]) -> int:
    """The median width of rows of several cells, in the lower half of the sample, where there are no titles."""
    of_several = [width for width in widths if width > 1]
    if not of_several:
        return 1
    return statistics.median_low(of_several[len(of_several) // 2 :])
