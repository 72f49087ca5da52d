"""Text tables: CSV, TSV and space-separated .dat.

The delimiter and the header are found from a sample at the top. The rest is parsed by Arrow if the file is large and
regular, and otherwise by Python's csv module, which is slower but lets an error name its row.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import pandas as pd

from survey_data.decoding import decode
from survey_data.errors import DataError, warn_data
from survey_data.readers.body import Body
from survey_data.readers.grid import SAMPLE_ROWS
from survey_data.readers.header import find_header
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet

_SAMPLE_CHARACTERS = 2**20  # room for the sample's rows, even in a table of a thousand columns
_MIN_CHARACTERS_FOR_ARROW = 2**16  # above this, Arrow's parser is worth its start-up
_DELIMITERS = "\t;,|"  # of those that split the rows equally well, the first is taken
_SPACES = " "  # as a delimiter, any run of spaces and tabs

TextRows = list[list[str]]


def read(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    """Read the bytes of a text table. `source` names the file in messages."""
    text = decode(raw, source, options.encoding)
    content, declared_delimiter = _split_off_declaration(_without_code_fence(text.content))
    sample = content[:_SAMPLE_CHARACTERS]
    delimiter = options.delimiter or declared_delimiter or _find_delimiter(sample)
    top_rows = _parse_sample(sample, delimiter, SAMPLE_ROWS + (options.header_row or 0))
    header = find_header(top_rows, source, options.header_row)

    body = None
    if _suits_arrow(content, delimiter, top_rows[: header + 1]):
        body = _parse_with_arrow(content, delimiter, top_rows[header], header)
    if body is not None:
        body = body.without_empty_rows().without_footer(source)
    else:
        rows = _parse_all(content, delimiter, source)
        body = Body.from_grid(rows, header).without_empty_rows().without_footer(source)
        _check_widths(rows, header, body.row_numbers.tolist(), source)
    return Sheet(body.frame, source, body.row_numbers, delimiter=delimiter, guessed_encoding=text.guessed_encoding)


def _without_code_fence(content: str) -> str:
    """Remove a Markdown code fence around the table. Its first line stays, empty, so that rows keep their numbers."""
    if fence := re.match(r"```\w*(?=\n)", content):
        return content[fence.end() :].rstrip().removesuffix("```")
    return content


def _split_off_declaration(content: str) -> tuple[str, str | None]:
    """The content with Excel's opening line ``sep=;`` emptied, and the delimiter that it declares, if there is one."""
    if declaration := re.match(r'"?sep=(.)"?(?=\n)', content):
        return content[declaration.end() :], declaration[1]
    return content, None


class _Split(NamedTuple):
    """How evenly a delimiter splits a sample. The greater of two is the better."""

    rows: int  # how many rows have the commonest number of cells, among rows of more than one
    width: int  # that number of cells


def _split_by(delimiter: str, sample: str) -> _Split:
    widths = Counter(len(row) for row in _parse_sample(sample, delimiter, SAMPLE_ROWS) if len(row) > 1)
    return max((_Split(rows, width) for width, rows in widths.items()), default=_Split(0, 0))


def _find_delimiter(sample: str) -> str:
    """The delimiter that splits the most rows into one same number of cells.

    Decimal commas split the data rows evenly too, but not the header, so the true delimiter wins by that row.
    Spaces occur in any text, so they count only if they split two thirds of the lines and nothing else splits half.
    """
    splits = {delimiter: _split_by(delimiter, sample) for delimiter in _DELIMITERS}
    best = max(splits, key=lambda delimiter: splits[delimiter])
    even_rows = splits[best].rows
    lines = sum(1 for line in sample.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS] if line.strip())
    if even_rows < lines / 2 and _split_by(_SPACES, sample).rows > lines * 2 / 3:
        return _SPACES
    return best if even_rows else ","


def _parse(content: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == _SPACES:
        content = "\n".join(line.replace("\t", " ").strip() for line in content.split("\n"))
    return csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)


def _parse_sample(sample: str, delimiter: str, count: int) -> TextRows:
    """The first `count` rows, or as many of them as can be parsed."""
    rows: TextRows = []
    with suppress(csv.Error):  # reported, with its row, when the whole file is read
        rows.extend(islice(_parse(sample, delimiter), count))
    return rows


def _parse_all(content: str, delimiter: str, source: str) -> TextRows:
    """Every row. It is an error if a quotation mark is left open."""
    sentinel = "\0"  # cannot occur in text, and comes out as a last row by itself unless an open quote swallows it
    rows: TextRows = []
    try:
        rows.extend(_parse(f"{content}\n{sentinel}", delimiter))
    except csv.Error:  # the open cell passed the csv module's size limit
        rows.append([])
    if rows[-1] != [sentinel]:
        raise DataError(f"{source}, row {len(rows)}: a quotation mark opens a cell and none closes it. Remove it.")
    return rows[:-1]


def _suits_arrow(content: str, delimiter: str, rows_to_header: TextRows) -> bool:
    """Whether the file is large, and Arrow would read it as the csv module does."""
    if len(content) <= _MIN_CHARACTERS_FOR_ARROW or delimiter == _SPACES or not delimiter.isascii():
        return False
    if any("\n" in cell for row in rows_to_header for cell in row):  # Arrow skips lines, not rows
        return False
    has_space_before_quote = f'{delimiter} "' in content
    has_open_quote = content.count('"') % 2 == 1
    return not (has_space_before_quote or has_open_quote)


def _parse_with_arrow(content: str, delimiter: str, names: list[str], header: int) -> Body | None:
    """The rows below the header, with every cell as text; None if they are not all as wide as the header."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    placeholders = [str(column) for column in range(len(names))]  # the real names may be blank or repeated
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(content.encode()),
            arrow_csv.ReadOptions(column_names=placeholders, skip_rows=header + 1),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in content, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(placeholders, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    frame.columns = names
    return Body.under_header(frame, header)


def _check_widths(rows: TextRows, header: int, data_row_numbers: list[int], source: str) -> None:
    """Refuse a row with content beyond the header's last cell, and warn of rows that end before its last name."""
    width = len(rows[header])
    for number in data_row_numbers:
        row = rows[number - 1]
        if any(cell.strip() for cell in row[width:]):
            raise DataError(
                f"{source}, row {number}: {len(row)} cells, but the header in row {header + 1} has {width}. "
                "Put quotes around cells that hold the delimiter, or set `delimiter` or `header_row`."
            )
    named_width = max(column for column, name in enumerate(rows[header], 1) if name.strip())
    if short := [number for number in data_row_numbers if len(rows[number - 1]) < named_width]:
        warn_data(
            f"{source}: {len(short):,} of the rows, first row {short[0]}, have fewer cells than the header. Their last "
            "cells were read as blank; check that none is missing from the middle, which would shift the others."
        )
