"""Text tables: CSV, TSV and space-separated .dat."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from survey_data.decoding import decode
from survey_data.errors import DataError, warn_data
from survey_data.readers.grid import SAMPLE_ROWS, find_header, table_from_rows, trim_body
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet

_SAMPLE_CHARACTERS = 2**20
_BULK_CHARACTERS = 2**16  # above this, Arrow's parser is worth its start-up


def read(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    text = decode(raw, source, options.encoding)
    content, declared = _without_wrapping(text.content)
    sample = content[:_SAMPLE_CHARACTERS]
    delimiter = options.delimiter or declared or _find_delimiter(sample)
    top = _sample_rows(sample, delimiter, SAMPLE_ROWS + (options.header_row or 0))
    header = find_header(top, source, options.header_row)

    body = _read_in_bulk(content, delimiter, top, header) if len(content) > _BULK_CHARACTERS else None
    if body is not None:
        frame, row_numbers = trim_body(body, np.arange(len(body)) + header + 2, source)
    else:
        rows = _read_all_rows(content, delimiter, source)
        frame, row_numbers = table_from_rows(rows, header, source)
        _check_widths(rows, header, row_numbers.tolist(), source)
    return Sheet(frame, source, row_numbers, delimiter=delimiter, guessed_encoding=text.guessed_encoding)


def _without_wrapping(content: str) -> tuple[str, str | None]:
    """Blank out a Markdown code fence and Excel's ``sep=;`` line, keeping the row numbers."""
    if fence := re.match(r"```\w*(?=\n)", content):
        content = content[fence.end() :].rstrip().removesuffix("```")
    if declared := re.match(r'"?sep=(.)"?(?=\n)', content):
        return content[declared.end() :], declared[1]
    return content, None


def _rows(content: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        content = "\n".join(line.replace("\t", " ").strip() for line in content.split("\n"))
    return csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)


def _sample_rows(sample: str, delimiter: str, count: int) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(islice(_rows(sample, delimiter), count))
    except csv.Error:  # reported, with its row, when the whole file is read
        return rows
    return rows


def _find_delimiter(sample: str) -> str:
    """The delimiter that splits the most rows into one same number of cells.

    Decimal commas split the data rows evenly too, but not the header, so the true delimiter wins by that row.
    """

    def evenness(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in _sample_rows(sample, delimiter, SAMPLE_ROWS) if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    lines = sum(bool(line.strip()) for line in sample.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS])
    scores = {delimiter: evenness(delimiter) for delimiter in "\t;,|"}
    best = max(scores, key=scores.__getitem__)
    if 2 * scores[best][0] < lines and evenness(" ")[0] > max(scores[best][0], lines * 2 / 3):
        return " "
    return best if scores[best][0] else ","


def _read_in_bulk(content: str, delimiter: str, top: list[list[str]], header: int) -> pd.DataFrame | None:
    """Every cell as text, quickly; None for a file that needs care, such as one with uneven rows."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    spans_lines = any("\n" in cell for row in top[: header + 1] for cell in row)
    if delimiter == " " or not delimiter.isascii() or spans_lines or f'{delimiter} "' in content:
        return None
    if content.count('"') % 2:
        return None
    slots = [str(column) for column in range(len(top[header]))]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(content.encode()),
            arrow_csv.ReadOptions(column_names=slots, skip_rows=header + 1),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in content, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(slots, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    frame.columns = top[header]
    return frame


def _read_all_rows(content: str, delimiter: str, source: str) -> list[list[str]]:
    rows: list[list[str]] = []
    end = "\0"  # cannot occur in text, and comes out as a row of its own unless a quote was left open
    try:
        rows.extend(_rows(f"{content}\n{end}", delimiter))
    except csv.Error:
        rows.append([])
    if rows[-1] != [end]:
        raise DataError(f"{source}, row {len(rows)}: a quotation mark opens a cell and none closes it. Remove it.")
    return rows[:-1]


def _check_widths(rows: list[list[str]], header: int, numbers: list[int], source: str) -> None:
    width = len(rows[header])
    for number in numbers:
        if any(cell.strip() for cell in rows[number - 1][width:]):
            raise DataError(
                f"{source}, row {number}: {len(rows[number - 1])} cells, but the header in row {header + 1} has "
                f"{width}. Put quotes around cells that hold the delimiter, or set `delimiter` or `header_row`."
            )
    named = max(column for column, name in enumerate(rows[header], 1) if name.strip())
    if short := [number for number in numbers if len(rows[number - 1]) < named]:
        warn_data(
            f"{source}: {len(short):,} of the rows, first row {short[0]}, have fewer cells than the header. Their last "
            "cells were read as blank; check that none is missing from the middle, which would shift the others."
        )
