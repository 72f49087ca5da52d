"""Splitting text into rows of cells, a block at a time, so that a large file is never held as Python strings."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from survey_data.errors import DataError
from survey_data.readers.grid import has_number

SPACES = " "  # as a delimiter, any run of spaces and tabs

_SENTINEL = "\0"  # cannot occur in text, and comes out as a last row by itself unless an open quote swallows it
_MIN_SWALLOWED_ROWS_OF_TEXT = 3  # fewer lines without a number could be an address or a comment

TextRows = list[list[str]]


@dataclass(frozen=True)
class Dialect:
    """How a file's cells are set apart. `quotes` is as in `ReadOptions`."""

    delimiter: str
    quotes: bool | None = None

    def split(self, lines: Iterable[str]) -> Iterator[list[str]]:
        """The rows that these lines hold."""
        if self.delimiter == SPACES:
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        if self.quotes is False:
            return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, quoting=csv.QUOTE_NONE)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)


def split_block(block: str, rest: Iterable[str], dialect: Dialect, width: int, first_row: int, source: str) -> TextRows:
    """The rows of a block of whole lines, the first of which is row `first_row` of the file.

    A quoted cell that runs past the block's end takes lines from `rest`. A stray quotation mark is an error.
    """
    if '"' not in block:
        try:
            return list(dialect.split(io.StringIO(block)))
        except csv.Error:
            raise DataError(f"{source} has a cell too long to be data. Set `delimiter`, or shorten it.") from None
    row_lines: list[str] = []

    def lines() -> Iterator[str]:
        for line in chain(io.StringIO(block), rest, [_SENTINEL]):
            row_lines.append(line)
            yield line

    def stray_quote(effect: str, otherwise: str = "") -> DataError:
        return DataError(
            f"{source}, row {first_row + len(rows)}: a quotation mark opens a cell {effect}. Remove it, or set "
            f"`quotes` to false to read such marks as ordinary text{otherwise}."
        )

    rows: TextRows = []
    unread_lines = block.count("\n")
    reader = dialect.split(lines())
    while unread_lines > 0:
        try:
            row = next(reader)
        except csv.Error:  # the open cell passed the csv module's size limit
            raise stray_quote("and none closes it") from None
        if row_lines[-1] == _SENTINEL:
            raise stray_quote("and none closes it")
        if len(row_lines) > 1 and dialect.quotes is None and _are_rows(row_lines, dialect.delimiter, width):
            effect = f"that swallows the next {len(row_lines) - 1:,} of the rows"
            raise stray_quote(effect, ", or to true if those lines are one cell")
        rows.append(row)
        unread_lines -= len(row_lines)
        row_lines.clear()
    return rows


def _are_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether the lines that quotation marks join into one row would each be a row of the table without them."""
    first, *others = Dialect(delimiter, quotes=False).split(line for line in lines if line.strip())
    full = [row for row in others if len(row) >= width]
    if len(first) < width or 2 * len(full) < len(others):
        return False
    has_ditto_mark = '"' in map(str.strip, first) and any('"' in map(str.strip, row) for row in full)
    return has_ditto_mark or len(full) >= _MIN_SWALLOWED_ROWS_OF_TEXT or any(map(has_number, full))


def split_regular_block(block: str, dialect: Dialect, width: int) -> list[Any] | None:
    """A block as Arrow columns of text, which is much quicker. None unless each line is one row, filled and whole."""
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv as arrow_csv

    delimiter = dialect.delimiter
    if delimiter == SPACES or not delimiter.isascii() or f'{delimiter} "' in block:
        return None
    names = [str(column) for column in range(width)]  # the real names may be blank or repeated
    last_row = delimiter.join(names) + "\n"  # is lost, and so missed in the count, if a quote is left open
    content = (block + last_row).encode()
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(content),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            arrow_csv.ParseOptions(delimiter=delimiter, quote_char=False if dialect.quotes is False else '"'),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != content.count(b"\n"):
        return None
    columns = [column.combine_chunks()[:-1] for column in table.columns]
    empty = pa.scalar(True)
    for cells in columns:  # nearly every row is settled by its first cell
        empty = pc.and_(empty, pc.equal(pc.utf8_trim_whitespace(cells), ""))
        if not pc.any(empty).as_py():
            return columns
    return None
