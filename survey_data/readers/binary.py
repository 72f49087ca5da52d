"""Workbooks, Parquet, Stata and SPSS."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from survey_data.cells import cell_text, match_label
from survey_data.errors import DataError, InputError, listing, suggestion
from survey_data.readers.grid import find_header, looks_like_data, table_from_rows
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet

Reader = Callable[[bytes, str, ReadOptions], Sheet]


def reader_for(raw: bytes, suffix: str) -> Reader | None:
    """The reader for a binary format, known by its first bytes; None for text, whatever the file is called."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook
    if raw.startswith(b"PAR1") and (suffix in (".parquet", ".pq") or raw.endswith(b"PAR1")):
        return _parquet
    if raw.startswith((b"$FL2", b"$FL3")):
        return _spss
    return _stata if suffix == ".dta" else None


@contextmanager
def _reading(source: str, kind: str) -> Iterator[None]:
    """Each library has its own family of exceptions for a damaged file; to the user they are all one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise DataError(f"{source} cannot be read as {kind} ({error}). Save it again, or export it as CSV.") from None


def _workbook(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    from python_calamine import CalamineWorkbook

    with _reading(source, "a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if options.sheet is not None:
            match = match_label(options.sheet, names)
            if match is None:
                raise DataError(f"{source} has no sheet {options.sheet!r}. {suggestion(options.sheet, names)}")
            names = [names[match]]
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    used = [name for name, rows in grids.items() if any(cell_text(cell) for row in rows for cell in row)] or names[:1]
    used = [name for name in used if looks_like_data(grids[name])] or used  # a sheet of notes is no rival
    if len(used) > 1:
        raise DataError(f"{source} has the sheets {listing(used)}. Set `sheet` to the one to read.")
    if len(book.sheet_names) > 1:
        source = f"{source}, sheet {used[0]!r}"
    rows = grids[used[0]]
    frame, row_numbers = table_from_rows(rows, find_header(rows, source, options.header_row), source)
    return Sheet(frame, source, row_numbers)


def _numbered(frame: pd.DataFrame, source: str, labels: dict[str, dict[float, str]]) -> Sheet:
    frame = frame.reset_index(drop=not any(frame.index.names))
    return Sheet(frame, source, np.arange(len(frame)) + 1, value_labels=labels)


def _parquet(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    with _reading(source, "Parquet"):
        return _numbered(pd.read_parquet(io.BytesIO(raw)), source, {})


def _stata(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    with _reading(source, "a Stata file"):
        codes = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
        try:
            words = pd.read_stata(io.BytesIO(raw))
        except ValueError:  # two codes share a label, which pandas refuses; the codes alone still read
            words = codes
    labels = {
        str(name): {code: str(word) for code, word in zip(codes[name], words[name], strict=True) if pd.notna(code)}
        for name in words.select_dtypes("category")
    }
    return _numbered(codes, source, labels)


def _spss(raw: bytes, source: str, options: ReadOptions) -> Sheet:
    try:
        import pyreadstat
    except ImportError:
        raise DataError(f"{source} is an SPSS file. To read those, run: pip install pyreadstat") from None
    with _reading(source, "an SPSS file"):
        frame, about = pyreadstat.read_sav(source, encoding=options.encoding)
    return _numbered(frame, source, about.variable_value_labels)
