"""What a user may state about a file when it cannot be worked out."""

from dataclasses import dataclass
from typing import Literal

from survey_data.errors import DataError
from survey_data.numerals import DecimalMark


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Each option is worked out from the file when it is left as None.

    Attributes:
        sheet: The name of the sheet to read from a workbook.
        encoding: The encoding of a text or SPSS file, such as "utf-8" or "cp1252".
        delimiter: The one character between the cells of a text file. A space means any run of spaces.
        decimal: The decimal mark, "." or ",".
        header_row: The row of column names in a text file or a sheet, counted from 1.
        totals: "keep" reads every row as data. "drop" leaves out those that may be totals or averages of others, even
            where the evidence is weak. By default only clear cases are left out, and the doubtful draw a warning.
        quotes: False if quotation marks in a text file are ordinary characters. True if they enclose cells, even
            cells of several lines that look like rows.

    Raises:
        DataError: `delimiter`, `decimal`, `header_row` or `totals` has a value that it cannot take.
    """

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    header_row: int | None = None
    totals: Literal["keep", "drop"] | None = None
    quotes: bool | None = None

    def __post_init__(self) -> None:
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise DataError(f'`delimiter` is {self.delimiter!r}. Give one character, such as ";" or "\\t".')
        if self.decimal not in (None, ".", ","):
            raise DataError(f'`decimal` is {self.decimal!r}. Use "." or ",".')
        if self.totals not in (None, "keep", "drop"):
            raise DataError(f'`totals` is {self.totals!r}. Use "keep" or "drop".')
        if self.header_row is not None and self.header_row < 1:
            raise DataError(f"`header_row` is {self.header_row}. Rows are counted from 1.")


ALL_ROWS = ReadOptions(totals="keep")  # for a table that a program made, whose rows are all data
