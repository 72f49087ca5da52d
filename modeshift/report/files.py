"""Writing results. Text stays text: nothing that a user wrote can become a spreadsheet formula."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from modeshift.errors import StudyError
from modeshift.report.json_values import plain
from modeshift.report.released import released_run
from modeshift.report.section import Section
from survey_data.files import write_atomically
from survey_data.outputs import Files, FileSet, check_file

if TYPE_CHECKING:
    from demand.analysis.comparison import Comparison

# Excel's limits.
_MAX_SHEET_ROWS = 1_048_575  # under the heading
_MAX_SHEET_COLUMNS = 16_384
_MAX_SHEET_NAME = 31

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BYTE_ORDER_MARK = "\ufeff"
_MANIFEST_KEY = "files"  # the key of results.json that lists what was written with it

MODEL_FILE = "model.json"
_RUN = FileSet("run", released_run, reusable=(MODEL_FILE,))
_IN_EVERY_RUN = ("report.html", "results.json", "results.xlsx", "tables/summary.csv", "tables/inputs_files.csv")


def check_results(folder: Path, force: bool, more: Iterable[str] = ()) -> None:
    """Before solving, refuse a folder that could not take a run's usual files and these `more`."""
    _RUN.check(folder, [*_IN_EVERY_RUN, *more], force)


def write_results(
    folder: Path,
    results: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    others: Files,
    data: Mapping[str, pd.DataFrame],
    force: bool,
) -> None:
    """Replace the run in a folder. All files are made before any is written.

    Args:
        folder: Where to write.
        results: The content of results.json, to which the list of the other files is added.
        tables: Flat tables by name. Each becomes a CSV file and, if it fits, a sheet of the workbook.
        others: The report, any model, and the files of the sections.
        data: Tables for the field by file name, such as design.csv. Later runs leave them, as studies read them.
        force: Whether to replace files that the user made or edited.
    """
    files: dict[str, str | bytes] = {f"tables/{name}.csv": as_csv(table) for name, table in tables.items()}
    files["results.xlsx"] = as_workbook({name: table for name, table in tables.items() if _fits_a_sheet(table)})
    files |= others
    files["results.json"] = json.dumps({**results, _MANIFEST_KEY: list(files)}, indent=1, allow_nan=False) + "\n"
    _RUN.write(folder, files, force, lasting={name: as_csv(table) for name, table in data.items()})


def workbook_notes(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """A sentence for each table that a run's workbook leaves out."""
    return [
        f"The table {name!r} has {len(table):,} rows and {table.shape[1]:,} columns, which is more than a sheet holds. "
        f"It is left out of results.xlsx, and is whole in tables/{name}.csv."
        for name, table in tables.items()
        if not _fits_a_sheet(table)
    ]


def _fits_a_sheet(table: pd.DataFrame) -> bool:
    return len(table) <= _MAX_SHEET_ROWS and table.shape[1] <= _MAX_SHEET_COLUMNS


def check_table_file(path: Path) -> None:
    """Refuse a file to which a table cannot be written."""
    check_file(path)
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise StudyError(f"{path} cannot be written. Name a file that ends in .csv or .xlsx.")


def write_table(table: pd.DataFrame, path: Path) -> Path:
    """Write one flat table, as CSV or xlsx by the file's ending, and return the path."""
    check_table_file(path)
    return write_atomically(path, as_csv(table) if path.suffix.lower() == ".csv" else as_workbook({"table": table}))


def check_comparison_file(path: Path) -> None:
    """Refuse a file to which a comparison of models cannot be written."""
    check_file(path)
    if path.suffix.lower() not in (".md", ".tex", ".xlsx", ".csv"):
        raise StudyError(f"{path} cannot be written. Name a file that ends in .md, .tex, .xlsx or .csv.")


def write_comparison(comparison: "Comparison", section: Section, path: Path) -> None:
    """Write a comparison of models in the format of the file's ending. A workbook has all its section's tables."""
    check_comparison_file(path)
    ending = path.suffix.lower()
    if ending == ".csv":
        write_table(section.tables["table"].flat, path)
    elif ending == ".xlsx":
        write_atomically(path, as_workbook({name: exhibit.flat for name, exhibit in section.tables.items()}))
    elif ending == ".md":
        write_atomically(path, comparison.to_markdown())
    else:
        write_atomically(path, comparison.to_latex())


def as_csv(table: pd.DataFrame) -> str:
    """A flat table as CSV, with the byte-order mark by which Excel knows UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_escaped(str(name)) for name in table.columns)
    writer.writerows([_escaped(plain(value)) for value in row] for row in table.itertuples(index=False))
    return _BYTE_ORDER_MARK + text.getvalue()


def _escaped(value: object) -> object:
    """With an apostrophe before any text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def as_workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Flat tables as an xlsx file, with a sheet for each."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            if not _fits_a_sheet(table):
                raise StudyError(f"The table {name!r} has more rows or columns than a sheet holds. Write it as CSV.")
            _fill_sheet(book.add_worksheet(name[-_MAX_SHEET_NAME:]), table, bold)
    return buffer.getvalue()


def _fill_sheet(sheet: Any, table: pd.DataFrame, heading_format: Any) -> None:
    for column, name in enumerate(table.columns):
        sheet.write_string(0, column, str(name), heading_format)
    for row, values in enumerate(table.itertuples(index=False), start=1):
        for column, value in enumerate(map(plain, values)):
            if isinstance(value, str):
                sheet.write_string(row, column, value)  # `write` would make a formula of "=..."
            elif value is not None:
                sheet.write(row, column, value)
    sheet.freeze_panes(1, 0)
    sheet.autofit()
