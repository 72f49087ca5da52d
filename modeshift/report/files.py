"""Writing results. Text stays text: nothing that a user wrote can become a spreadsheet formula."""

import csv
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from modeshift.errors import StudyError
from modeshift.report.result import FORMAT, plain
from survey_data.files import write_atomically

if TYPE_CHECKING:
    from modeshift.report.result import Result

_SHEET_ROWS = 1_048_575
_WRITTEN = "files"  # the key of results.json that lists what was written with it


def write_all(result: "Result", folder: Path) -> Path:
    """Everything is made before anything is written, so a failure leaves the folder as it was."""
    from demand.storage import to_json

    tables = {f"{s.key}_{name}": table.flat for s in result.sections for name, table in s.tables.items()}
    notes = [("failure", result.failures), ("finding", result.findings), ("warning", result.warnings)]
    summary = [(kind, text) for kind, texts in notes for text in texts]
    facts = [(f"{s.key}.{name}", value) for s in result.sections for name, value in s.facts.items()]
    summary += [(name, ", ".join(value) if isinstance(value, list) else value) for name, value in facts]
    tables = {"summary": pd.DataFrame([("title", result.title), *summary], columns=["item", "value"]), **tables}
    files: dict[str, str | bytes] = {f"tables/{name}.csv": as_csv(table) for name, table in tables.items()}
    files |= {"results.xlsx": as_workbook(tables), "report.html": result.to_html()}
    if result.model is not None:
        files["model.json"] = to_json(result.model)
    files["results.json"] = json.dumps(result.to_dict() | {_WRITTEN: list(files)}, indent=1, allow_nan=False) + "\n"

    stale = _written_before(folder) - set(files)
    for name, content in files.items():
        write_atomically(folder / name, content)
    for name in stale:  # an earlier run's tables would pass for this one's
        if re.fullmatch(r"tables/\w+\.csv", name):
            (folder / name).unlink(missing_ok=True)
    return folder / "report.html"


def _written_before(folder: Path) -> set[str]:
    try:
        earlier = json.loads((folder / "results.json").read_text(encoding="utf-8"))
        return set(map(str, earlier[_WRITTEN])) if earlier["format"] == FORMAT else set()
    except (OSError, ValueError, LookupError, TypeError):
        return set()


def as_csv(table: pd.DataFrame) -> str:
    """UTF-8 with a byte-order mark, which Excel needs. Text that would start a formula gets a leading apostrophe."""

    def safe(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r") else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(safe, map(str, table.columns)))
    writer.writerows([safe(plain(value)) for value in row] for row in table.itertuples(index=False))
    return "\ufeff" + text.getvalue()


def as_workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            if len(table) > _SHEET_ROWS:
                raise StudyError(f"The table {name!r} has more rows than a sheet holds. Write it as CSV.")
            sheet = book.add_worksheet(name[-31:])
            for column, title in enumerate(table.columns):
                sheet.write_string(0, column, str(title), bold)
            for row, values in enumerate(table.itertuples(index=False), 1):
                for column, value in enumerate(map(plain, values)):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value)
                    elif value is not None:
                        sheet.write(row, column, value)
            sheet.freeze_panes(1, 0)
            sheet.autofit()
    return buffer.getvalue()


def write_table(table: pd.DataFrame, path: Path) -> Path:
    """One flat table, as CSV or xlsx by the file's ending."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise StudyError(f"{path} cannot be written. Name a file that ends in .csv or .xlsx.")
    return write_atomically(path, as_csv(table) if path.suffix.lower() == ".csv" else as_workbook({"table": table}))
