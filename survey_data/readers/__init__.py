"""The one table reader: a file of any supported format, or a data frame, becomes a `Table`.

A file is read in steps, each with a module:

    formats                     which reader the bytes call for
    delimited, workbook         text or a workbook, to a grid of cells
        header                  the row of the grid that names the columns
        body                    the rows under it that are data
    datasets                    Parquet, Stata and SPSS, which hold a table and nothing else

Each reader gives a `Sheet` of raw cells. They become numbers or labels later, when a column is used.
"""

import os
from pathlib import Path

import pandas as pd

from survey_data.errors import DataError
from survey_data.files import read_bytes
from survey_data.readers.datasets import with_decimal_floats
from survey_data.readers.formats import reader_for
from survey_data.readers.options import ReadOptions
from survey_data.sheet import Sheet
from survey_data.table import Table

TableSource = str | os.PathLike[str] | pd.DataFrame | Table


def read_table(source: TableSource, options: ReadOptions | None = None, *, name: str = "the data frame") -> Table:
    """Read CSV, TSV, .dat, Excel, OpenDocument, Parquet, Stata or SPSS, or wrap a data frame.

    The format, encoding, delimiter, header row and decimal mark are worked out from the file. Titles and empty rows
    are passed over. A closing row of totals, and notes set apart below the table, are left out with a `DataWarning`.
    Cells are not checked until their column is used.

    Args:
        source: A file's path, a data frame (which is not changed), or a table (which is returned as it is).
        options: Whatever should not be worked out from the file. For a data frame, only `decimal` applies.
        name: What messages call a data frame.

    Returns:
        The table, whose errors name the file and the row.

    Raises:
        DataError: The file is missing, damaged, over 8 GiB or without rows of data; a row has more cells than the
            header; or a workbook has several sheets of data and `options` names none.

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
    return Table(sheet)


def _read_file(path: Path, options: ReadOptions) -> Sheet:
    raw = read_bytes(path)
    reader = reader_for(raw, path.suffix.lower())
    return reader(raw, str(path), options)
