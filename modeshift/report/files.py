"""Writing results. Text stays text: nothing that a user wrote can become a spreadsheet formula."""

import csv
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from modeshift.errors import StudyError
from modeshift.report.json_values import plain
from modeshift.report.section import Section
from survey_data.files import write_atomically

if TYPE_CHECKING:
    from demand.analysis.comparison import Comparison

# Excel's limits.
_MAX_SHEET_ROWS = 1_048_575  # under the heading
_MAX_SHEET_NAME = 31

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BYTE_ORDER_MARK = "\ufeff"
_MANIFEST_KEY = "files"  # the key of results.json that lists what was written with it


def write_results(
    folder: Path, results: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], html: str, model_json: str | None
) -> Path:
    """Write a run's files. All are made before any is written, so a failure to make one leaves the folder as it was.

    Args:
        folder: Where to write.
        results: The content of results.json, to which the list of the other files is added.
        tables: Flat tables by name. Each becomes a CSV file, and a sheet of the workbook.
        html: The report.
        model_json: The saved demand model, if there is one.

    Returns:
        The path of the report.
    """
    files: dict[str, str | bytes] = {f"tables/{name}.csv": as_csv(table) for name, table in tables.items()}
    files["results.xlsx"] = as_workbook(tables)
    files["report.html"] = html
    if model_json is not None:
        files["model.json"] = model_json
    files["results.json"] = json.dumps({**results, _MANIFEST_KEY: list(files)}, indent=1, allow_nan=False) + "\n"

    stale = _written_before(folder, results["format"]) - set(files)
    for name, content in files.items():
        write_atomically(folder / name, content)
    for name in stale:  # an earlier run's tables would pass for this one's
        if re.fullmatch(r"tables/\w+\.csv", name):
            (folder / name).unlink(missing_ok=True)
    return folder / "report.html"


def _written_before(folder: Path, results_format: str) -> set[str]:
    """The files that an earlier run lists in its results.json. None, if that is absent, damaged or not ours."""
    try:
        earlier = json.loads((folder / "results.json").read_text(encoding="utf-8"))
        return set(map(str, earlier[_MANIFEST_KEY])) if earlier["format"] == results_format else set()
    except (OSError, ValueError, LookupError, TypeError):
        return set()


def write_table(table: pd.DataFrame, path: Path) -> Path:
    """Write one flat table, as CSV or xlsx by the file's ending, and return the path."""
    ending = path.suffix.lower()
    if ending == ".csv":
        return write_atomically(path, as_csv(table))
    if ending == ".xlsx":
        return write_atomically(path, as_workbook({"table": table}))
    raise StudyError(f"{path} cannot be written. Name a file that ends in .csv or .xlsx.")


def check_comparison_file(path: Path) -> None:
    """Refuse a file in whose format a comparison of models cannot be written."""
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
            if len(table) > _MAX_SHEET_ROWS:
                raise StudyError(f"The table {name!r} has more rows than a sheet holds. Write it as CSV.")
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
