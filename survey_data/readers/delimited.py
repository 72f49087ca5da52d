"""Text tables: CSV, TSV and space-separated .dat.

The delimiter and the header are found from a sample at the top. The rest is split a block at a time: by Arrow if the
file is large and the block regular, and otherwise by Python's csv module, which is slower but lets an error name its
row. So a footnote slows one block, and not the file.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd

from survey_data.arrays import Ints
from survey_data.cells import cell_text
from survey_data.decoding import open_text
from survey_data.errors import DataError, warn_data
from survey_data.readers.grid import SAMPLE_ROWS
from survey_data.readers.header import find_header
from survey_data.readers.notes import FOOTER_ROWS, count_notes, describe_row
from survey_data.readers.options import ReadOptions
from survey_data.readers.packed import PackedColumns
from survey_data.readers.records import SPACES, Dialect, TextRows, split_block, split_regular_block
from survey_data.sheet import Sheet

_SAMPLE_CHARACTERS = 2**20  # room for the sample's rows, even in a table of a thousand columns
_BLOCK_CHARACTERS = 2**19  # small beside a large file, even as Python strings
_MIN_BYTES_FOR_ARROW = 2**16  # above this, Arrow's parser is worth its start-up
_FOOTER_CHARACTERS = 2**13  # the end of a file, where notes may be, is never left to Arrow
_QUOTED_BY_R = re.compile(r'"[^"\n]*"(?: "[^"\n]*")*\n"[^"\n]*" [^\s,;|]')  # how `write.table` begins by default
_DELIMITERS = "\t;,|"  # of those that split the rows equally well, the first is taken


def read(raw: bytes, source: str, options: ReadOptions, *, may_have_notes: bool = True) -> Sheet:
    """Read the bytes of a text table. `source` names the file in messages."""
    stream, guessed_encoding = open_text(raw, source, options.encoding)
    sample = stream.read(_SAMPLE_CHARACTERS)
    if sample.startswith("```"):
        sample = _without_code_fence(sample + stream.read())
        stream = io.StringIO(sample)
    stream.seek(0)
    sample, declared_delimiter = _split_off_declaration(sample)
    dialect = Dialect(options.delimiter or declared_delimiter or _find_delimiter(sample), options.quotes)
    top_rows = _parse_sample(sample, dialect, SAMPLE_ROWS + (options.header_row or 0))
    _make_room_for_row_names(top_rows, sample, options.header_row, source)
    header = find_header(top_rows, source, options.header_row)

    for row in range(header + 1):
        split_block(_whole_line(stream.readline()), stream, dialect, len(top_rows[header]), row + 1, source)
    rows = _Rows(top_rows[header], header + 1, source, is_large=len(raw) > _MIN_BYTES_FOR_ARROW)
    rows.read(stream, dialect, may_have_notes)
    sheet = rows.to_sheet()
    sheet.delimiter, sheet.guessed_encoding = dialect.delimiter, guessed_encoding
    return sheet


def _whole_line(text: str) -> str:
    return text if text.endswith("\n") else text + "\n"


def _make_room_for_row_names(top_rows: TextRows, sample: str, stated_row: int | None, source: str) -> None:
    """R's `write.table` gives its row names no cell in the header, which is then one short. Add a blank one."""
    header, *below = [row for row in top_rows[(stated_row or 1) - 1 :] if row] or [[]]
    rows = [row for row in below if len(row) > 1]
    longer = [row for row in rows if len(row) == len(header) + 1]
    if not longer or len(longer) < len(rows) - 1 or not any(row[-1].strip() for row in longer):
        return
    names = [row[0] for row in longer]
    if len(set(names)) < len(names) or not all(header):
        return
    if f'"{header[-1]}"\n"{names[0]}"' not in sample:  # without R's quotes, only rising row numbers give it away
        if len(names) < 2 or not all(name.isdecimal() and len(name) < 10 for name in names):
            return
        if any(int(name) >= int(following) for name, following in pairwise(names)):
            return
        warn_data(
            f"{source}: the header is one cell short, so the first column was read as R's row numbers. If it is not, "
            "name every column, and put quotes around cells that hold the delimiter."
        )
    header.insert(0, "")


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
    widths = Counter(len(row) for row in _parse_sample(sample, Dialect(delimiter), SAMPLE_ROWS) if len(row) > 1)
    return max((_Split(rows, width) for width, rows in widths.items()), default=_Split(0, 0))


def _find_delimiter(sample: str) -> str:
    """The delimiter that splits the most rows into one same number of cells.

    Decimal commas split the data rows evenly too, but not the header, so the true delimiter wins by that row.
    Spaces occur in any text, so they count only if they split two thirds of the lines and nothing else splits half.
    """
    if _QUOTED_BY_R.match(sample):
        return SPACES
    splits = {delimiter: _split_by(delimiter, sample) for delimiter in _DELIMITERS}
    best = max(splits, key=lambda delimiter: splits[delimiter])
    even_rows = splits[best].rows
    lines = sum(1 for line in sample.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS] if line.strip())
    if even_rows < lines / 2 and _split_by(SPACES, sample).rows > lines * 2 / 3:
        return SPACES
    return best if even_rows else ","


def _parse_sample(sample: str, dialect: Dialect, count: int) -> TextRows:
    """The first `count` rows, or as many of them as can be parsed."""
    rows: TextRows = []
    lines = (line[0] for line in re.finditer(r".*\n|.+", sample))
    with suppress(csv.Error):  # reported, with its row, when the whole file is read
        rows.extend(islice(dialect.split(lines), count))
    return rows


def _blocks(stream: TextIO) -> Iterator[tuple[str, "_Ahead"]]:
    """Blocks of whole lines, each with what lies beyond it."""
    ahead = _Ahead(stream)
    while block := ahead.text + stream.read(_BLOCK_CHARACTERS) + stream.readline():
        ahead.text = stream.read(_FOOTER_CHARACTERS) + stream.readline()
        if len(ahead.text) < _FOOTER_CHARACTERS:  # the file ends here: make its last lines a block of their own
            block += ahead.text
            cut = block.rfind("\n", 0, max(len(block) - _FOOTER_CHARACTERS, 0)) + 1
            block, ahead.text = (block[:cut], block[cut:]) if cut else (block, "")
            if cut:
                yield block, ahead
                block, ahead.text = ahead.text, ""
        yield _whole_line(block), ahead


class _Ahead:
    """The lines beyond a block: some text that was read ahead, and then the rest of the stream."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.text = ""

    def __iter__(self) -> Iterator[str]:
        while self.text:
            line, _, self.text = self.text.partition("\n")
            yield line + "\n"
        while line := self.stream.readline():
            yield line


class _Rows:
    """Gathers the rows under a header: as lists for a small file, and packed by column for a large one."""

    def __init__(self, names: list[str], header_row: int, source: str, is_large: bool) -> None:
        self.names = names
        self.header_row = header_row
        self.source = source
        self.packed = PackedColumns() if is_large else None
        self.cells: TextRows = []
        self.numbers: list[Ints] = [np.arange(0)]
        self.short_rows = 0
        self.first_short_row = 0
        self.first_note: str | None = None

    def read(self, stream: TextIO, dialect: Dialect, may_have_notes: bool) -> None:
        width = len(self.names)
        next_row = self.header_row + 1
        waiting: list[tuple[int, list[str]]] = []  # the latest rows, with their numbers, which may prove to be notes
        for block, ahead in _blocks(stream):
            if self.packed and ahead.text and (columns := split_regular_block(block, dialect, width)):
                self._add(waiting)
                waiting = []
                self.packed.append(columns)
                self.numbers.append(np.arange(len(columns[0])) + next_row)
                next_row += len(columns[0])
                continue
            rows = split_block(block, ahead, dialect, width, next_row, self.source)
            waiting += [(number, row) for number, row in enumerate(rows, next_row) if "".join(row).strip()]
            next_row += len(rows)
            self._add(waiting[:-FOOTER_ROWS])
            waiting = waiting[-FOOTER_ROWS:]
        numbers = np.array([number for number, _ in waiting])
        if may_have_notes and (notes := count_notes([row for _, row in waiting], numbers, width)):
            self.first_note = describe_row(f"row {numbers[-notes]}", waiting[-notes][1])
            waiting = waiting[:-notes]
        self._add(waiting)

    def to_sheet(self) -> Sheet:
        if self.short_rows:
            warn_data(
                f"{self.source}: {self.short_rows:,} of the rows, first row {self.first_short_row}, have fewer cells "
                "than the header. Their last cells were read as blank; check that none is missing from the middle, "
                "which would shift the others."
            )
        names = [cell_text(name) for name in self.names]
        numbers = np.concatenate(self.numbers)
        if self.packed:
            sheet = Sheet.of_stored_columns(self.packed.cells, names, self.source, numbers)
        else:
            sheet = Sheet(pd.DataFrame(self.cells, columns=names, dtype=object), self.source, numbers)
        sheet.first_note = self.first_note
        return sheet

    def _add(self, numbered_rows: list[tuple[int, list[str]]]) -> None:
        width = len(self.names)
        rows = [row if len(row) == width else self._fitted(row, number) for number, row in numbered_rows]
        self.numbers.append(np.array([number for number, _ in numbered_rows], dtype=np.int64))
        if not self.packed:
            self.cells += rows
        elif rows:
            import pyarrow as pa

            self.packed.append([pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)])

    def _fitted(self, row: list[str], number: int) -> list[str]:
        """A row cut or padded to the header's width. Content beyond the header's last cell is an error."""
        width = len(self.names)
        if "".join(row[width:]).strip():
            raise DataError(
                f"{self.source}, row {number}: {len(row)} cells, but the header in row {self.header_row} has {width}. "
                "Put quotes around cells that hold the delimiter, or set `delimiter` or `header_row`."
            )
        if "".join(self.names[len(row) :]).strip():
            self.short_rows += 1
            self.first_short_row = self.first_short_row or number
        return row[:width] + [""] * (width - len(row))
