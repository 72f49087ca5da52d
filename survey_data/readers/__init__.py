"""The one table reader: a file of any supported format, or a data frame, becomes a `Table`.

A file is read in steps, each with a module:

    archives                    the file inside a gzip or a zip
    formats                     which reader the bytes call for
    delimited, workbook         text or a workbook, to a grid of cells
        header                  the row of the grid that names the columns
        records, packed         text to rows, and a large file's columns until they are used
        body, notes             the rows under the header that are data
    datasets                    Parquet, Stata and SPSS, which hold a table and nothing else
    totals, summaries           rows that sum or average others, from any source

Each reader gives a `Sheet` of raw cells. They become numbers or labels later, when a column is used.
"""

import os
import tempfile
from pathlib import Path

import pandas as pd

from survey_data.errors import DataError
from survey_data.files import read_bytes
from survey_data.readers.archives import MAX_TABLE_BYTES, unpack
from survey_data.readers.datasets import read_spss, with_decimal_floats
from survey_data.readers.formats import reader_for
from survey_data.readers.options import ReadOptions
from survey_data.readers.totals import without_totals
from survey_data.sheet import Sheet
from survey_data.table import Table

TableSource = str | os.PathLike[str] | pd.DataFrame | Table

_MAX_PACKINGS = 2  # as of a gzip file in a zip


def read_table(source: TableSource, options: ReadOptions | None = None, *, name: str = "the data frame") -> Table:
    """Read CSV, TSV, .dat, Excel, OpenDocument, Parquet, Stata or SPSS, or wrap a data frame.

    The format, encoding, delimiter, header row and decimal mark are worked out from the file. Titles and empty rows
    are passed over. Rows that sum or average others, and notes below the table, are left out with a `DataWarning`.
    A file may be packed by gzip or zip. Cells are not checked until their column is used.

    Args:
        source: A file's path, a data frame (which is not changed), or a table (which is returned as it is).
        options: Whatever should not be worked out from the file. For a data frame, only `decimal` and `totals`
            apply.
        name: What messages call a data frame.

    Returns:
        The table, whose errors name the file and the row.

    Raises:
        DataError: The file is missing, damaged, over 2 GiB or without rows of data; a row has more cells than the
            header; a stray quote swallows rows; a zip has several tables;
            or a workbook has several sheets of data and `options` names none.

    Example:
        >>> import pandas as pd
        >>> table = read_table(pd.DataFrame({"Fare": ["1,50 €", "2,25 €"]}))
        >>> table.numbers("fare").tolist()
        [1.5, 2.25]
    """
    options = options or ReadOptions()
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        sheet = Sheet(with_decimal_floats(source), name)
    elif isinstance(source, str | os.PathLike):
        sheet = _read_file(Path(source), options)
    else:
        raise DataError(f"A table must be a file name or a pandas DataFrame, not a {type(source).__name__}.")
    if len(sheet.frame) == 0:
        raise DataError(f"{sheet.source} has no rows of data. Check that it was saved or exported whole.")
    sheet.decimal = options.decimal
    return Table(without_totals(sheet, options.totals, is_frame=isinstance(source, pd.DataFrame)))


def _read_file(path: Path, options: ReadOptions) -> Sheet:
    raw, name, source = read_bytes(path, MAX_TABLE_BYTES), path.name, str(path)
    for _ in range(_MAX_PACKINGS):
        raw, name = unpack(raw, name, source) or (raw, name)
    reader = reader_for(raw, Path(name).suffix.lower())
    if reader is not read_spss or name == path.name:
        return reader(raw, source, options)
    with tempfile.TemporaryDirectory() as folder:  # SPSS's reader opens the file itself
        unpacked = Path(folder, path.name)
        unpacked.write_bytes(raw)
        sheet = reader(raw, str(unpacked), options)
    sheet.source = source
    return sheet
