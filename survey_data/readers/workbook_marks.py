"""What calamine does not report of a worksheet, read from the XML of xlsx and ods: error cells and hidden rows."""

import io
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

from survey_data.cells import UNCALCULATED, is_error_value

# Most sheets have none of these, and need no parsing: an error, a hidden row, or a formula with no value.
_XLSX_SIGNS = re.compile(rb"""t=["']e["']|hidden=["'][1t]|v ?/>|v></(?:\w+:)?v>|f></(?:\w+:)?c>""")
_ODS_SIGNS = re.compile(rb"""value-type=["']error|visibility=["'](?:collapse|filter)|>#|>Err:""")
_UNNAMED_ERROR = "#ERROR!"


class Marks(NamedTuple):
    """Rows and columns are counted from 0."""

    errors: dict[tuple[int, int], str]  # by row and column, the error's text
    hidden_rows: list[range]


def read_marks(raw: bytes, sheet: str) -> Marks | None:
    """The marks of the sheet of this name. None for the binary formats, xls and xlsb."""
    if not raw.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        if "content.xml" in parts:
            return _ods_marks(archive.read(parts["content.xml"]), sheet)
        if "xl/workbook.xml" not in parts:
            return None
        book, relations = (archive.read(parts[name]) for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"))
        return _xlsx_marks(archive.read(parts[_sheet_part(book, relations, sheet)]))


def _local(name: str) -> str:
    """A tag or an attribute without its namespace, which differs between versions of a format."""
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _sheet_part(book: bytes, relations: bytes, sheet: str) -> str:
    """Where a sheet's XML is in an xlsx archive, in lower case."""
    sheets = map(_attributes, ElementTree.fromstring(book).iterfind(".//{*}sheet"))
    relation = next(entry["id"] for entry in sheets if entry["name"] == sheet)
    target = next(entry.attrib["Target"] for entry in ElementTree.fromstring(relations) if entry.get("Id") == relation)
    return "xl/" + target.lower().removeprefix("/").removeprefix("xl/")


def _xlsx_marks(xml: bytes) -> Marks:
    marks = Marks({}, [])
    if not _XLSX_SIGNS.search(xml):
        return marks
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) != "row":
            continue
        row = int(element.get("r", row + 2)) - 1  # a row or a cell with no reference follows the one before
        if element.get("hidden") in ("1", "true"):
            marks.hidden_rows.append(range(row, row + 1))
        column = -1
        for cell in element:
            column = _column_of(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            content = {_local(child.tag): child.text for child in cell}
            if cell.get("t") == "e":
                marks.errors[row, column] = _error_text(content.get("v") or "")
            elif "f" in content and not content.get("v") and cell.get("t") not in ("str", "inlineStr"):
                marks.errors[row, column] = UNCALCULATED
        element.clear()
    return marks


def _column_of(reference: str) -> int:
    """The column of a reference such as "AB12"."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _error_text(text: str) -> str:
    return text if is_error_value(text) else _UNNAMED_ERROR


def _ods_marks(xml: bytes, sheet: str) -> Marks:
    marks = Marks({}, [])
    if not _ODS_SIGNS.search(xml):
        return marks
    tables = ElementTree.fromstring(xml).iterfind(".//{*}table")
    table = next(table for table in tables if _attributes(table).get("name") == sheet)
    rows = range(0)
    for element in table.iterfind(".//{*}table-row"):
        attributes = _attributes(element)
        rows = range(rows.stop, rows.stop + int(attributes.get("number-rows-repeated", 1)))
        if attributes.get("visibility") in ("collapse", "filter"):
            marks.hidden_rows.append(rows)
        columns = range(0)
        for cell in element:
            attributes = _attributes(cell)
            columns = range(columns.stop, columns.stop + int(attributes.get("number-columns-repeated", 1)))
            text = "".join(cell.itertext()).strip()
            is_marked = any(_local(name) == "value-type" and value == "error" for name, value in cell.attrib.items())
            if is_marked or ("formula" in attributes and is_error_value(text)):
                marks.errors.update({(row, column): _error_text(text) for row in rows for column in columns})
    return marks
