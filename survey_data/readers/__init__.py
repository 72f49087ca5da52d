"""The one table reader: a file of any supported format, or a data frame, becomes a `Table`."""

import os
from pathlib import Path

import pandas as pd

from survey_data.errors import DataError
from survey_data.files import read_bytes
from survey_data.readers import binary, delimited
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet
from survey_data.table import Table

TableSource = str | os.PathLike[str] | pd.DataFrame | Table


def read_table(source: TableSource, options: ReadOptions | None = None, *, name: str = "the data frame") -> Table:
    """Read CSV, TSV, .dat, Excel, OpenDocument, Parquet, Stata or SPSS, or wrap a data frame.

    The encoding, delimiter, header row and decimal mark are worked out from the file; `options` overrides them.
    `name` is what messages call a data frame.
    """
    options = options or ReadOptions()
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        sheet = Sheet(source.copy(deep=False), name, decimal=options.decimal)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        raw = read_bytes(path)
        reader = binary.reader_for(raw, path.suffix.lower()) or delimited.read
        sheet = reader(raw, str(path), options)
        sheet.decimal = options.decimal
    else:
        raise DataError(f"A table must be a file name or a pandas DataFrame, not a {type(source).__name__}.")
    if len(sheet.frame) == 0:
        raise DataError(f"{sheet.source} has no rows of data. Check that it was saved or exported whole.")
    return Table(sheet)
