"""Recognising the files of a run by release 0.1, which listed them in results.json but kept no checksums.

A table is unedited if it agrees with its sheet of the workbook. Any other file is, if it is no newer than results.json,
which was written last.
"""

import csv
import json
import math
from pathlib import Path
from typing import Any

from survey_data.outputs import Checksums, Manifest
from survey_data.replacement import checksum, is_inside

_SAME_MOMENT_S = 0.1  # copying a folder stamps its files in any order, but this close together
_MAX_SHEET_NAME = 31
_SIMULATED = ("simulated_choices.csv", "simulated_export.csv")


def released_run(folder: Path) -> Manifest:
    """The checksums that a run in this folder would have kept. Empty if there is none."""
    results = _json(folder / "results.json")
    if results.get("format") != "modeshift-results" or not isinstance(results.get("files"), list):
        return {}
    listed = [name for name in map(str, results["files"]) if is_inside(name) and (folder / name).is_file()]
    finished = (folder / "results.json").stat().st_mtime + _SAME_MOMENT_S

    def is_older(name: str) -> bool:
        return (folder / name).is_file() and (folder / name).stat().st_mtime <= finished

    sheets = _sheets(folder / "results.xlsx")
    tables = {name: Path(name).stem[-_MAX_SHEET_NAME:] for name in listed if name.startswith("tables/")}
    agrees = {name: _agrees(folder / name, sheets[sheet]) for name, sheet in tables.items() if sheet in sheets}
    # If most tables are newer and yet the same, the folder was copied, and its times say nothing.
    copied = sum(same and not is_older(name) for name, same in agrees.items()) > len(agrees) / 2
    run: Checksums = {"results.json": checksum(folder / "results.json")}
    for name in listed:
        run[name] = checksum(folder / name) if agrees.get(name, copied or is_older(name)) else None
    if "model.json" not in run and is_older("model.json") and "format_version" in _json(folder / "model.json"):
        run["model.json"] = checksum(folder / "model.json")  # that release left an earlier run's model behind

    lasting: Checksums = {}
    if scenarios := run.get("tables/design_scenarios.csv"):
        lasting["design.csv"] = scenarios  # the two were the same, byte for byte
    lasting |= {name: checksum(folder / name) for name in _SIMULATED if copied or is_older(name)}
    return {"run": run, "lasting": lasting}


def _json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _sheets(path: Path) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (OSError, CalamineError):
        return {}


def _agrees(path: Path, sheet: list[list[Any]]) -> bool:
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            rows = [row for row in csv.reader(stream) if any(row)]
        filled = [cells for cells in sheet if any(cell != "" for cell in cells)]
        return all(
            _is_same(text, cell)
            for row, cells in zip(rows, filled, strict=True)
            for text, cell in zip(row, cells, strict=True)
        )
    except (OSError, ValueError, csv.Error):
        return False


def _is_same(text: str, cell: object) -> bool:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return math.isclose(float(text), cell, rel_tol=1e-14)  # a sheet keeps 16 digits
    return text in (str(cell), f"'{cell}")
