"""What a user may state about a file when it cannot be worked out."""

from dataclasses import dataclass

from survey_data.cells import Decimal
from survey_data.errors import DataError


@dataclass(frozen=True)
class ReadOptions:
    """Each is detected when left as None."""

    sheet: str | None = None  # of a workbook
    encoding: str | None = None
    delimiter: str | None = None  # " " means any run of spaces
    decimal: Decimal | None = None
    header_row: int | None = None  # counted from 1

    def __post_init__(self) -> None:
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise DataError(f'`delimiter` is {self.delimiter!r}. Give one character, such as ";" or "\\t".')
        if self.decimal not in (None, ".", ","):
            raise DataError(f'`decimal` is {self.decimal!r}. Use "." or ",".')
        if self.header_row is not None and self.header_row < 1:
            raise DataError(f"`header_row` is {self.header_row}. Rows are counted from 1.")
