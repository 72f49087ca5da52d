"""Editing, adding and removing single rows of a table of routes, regions, stations, terminals or lines."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from modeshift.errors import StudyError, warn
from modeshift.formats import units
from modeshift.formats.columns import Columns
from modeshift.formats.edited_table import Cell, with_cells
from modeshift.study.keys import FileKeys, Text, key
from modeshift.study.loading import Study
from modeshift.study.overrides import NAMED_TABLES, ROWS
from survey_data import Table
from survey_data.cells import LabelIndex, label_key, name_key
from survey_data.errors import listing, suggestion

REMOVE = "remove"  # the key that takes a row out

Rows = dict[Text, dict[str, Any]]  # by a row's name, its cells by column


class NamedTableKeys(FileKeys):
    """A table whose rows have names. `NAME.COLUMN = value` edits a cell, and `NAME.remove = true` takes a row out."""

    rows: Rows = key({}, "The same edits, for a row whose name is one of these keys, as in `rows.file.remove = true`.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return {"file": given}
        rows = {name: cells for name, cells in given.items() if name != ROWS and isinstance(cells, Mapping)}
        others = {name: value for name, value in given.items() if name not in rows}
        overrides = others.get(ROWS, {})
        if not isinstance(overrides, Mapping):
            return given
        for name, cells in overrides.items():
            if not isinstance(cells, Mapping):
                raise StudyError(f"`{ROWS}.{name}` is {cells!r}. Name a row and a column, as in {ROWS}.NAME.{name}.")
            replaced = {sibling for column in cells for sibling in units.siblings(column)}
            kept = {column: cell for column, cell in rows.pop(name, {}).items() if column not in replaced}
            rows[name] = kept | dict(cells)
        return others | {ROWS: rows}


def new_rows_key(table: str) -> Any:
    """Declare the key `new_<table>`."""
    return key({}, f"Rows to add to `{table}`: by name, the value of each column.")


def edited(table: Table, role: str, edits: Rows, new_rows: Rows, day_h: float | None) -> Columns:
    """A table with rows added and then edited. Those to be removed are still in it, and are named in `removed`.

    Args:
        table: The table as it was read.
        role: Its key in [service], which is one of `NAMED_TABLES`.
        edits: By row, the cells to replace, or `remove`.
        new_rows: By name, the cells of each row to add.
        day_h: Hours of service in a day, for columns that end in ``_per_day``.

    Returns:
        The columns, which refuse any edited one that is never asked for.

    Raises:
        StudyError: An edited row is unknown, a new one is not new, or a value cannot be a cell.
    """
    if not edits and not new_rows:
        return Columns(table, day_h, role)
    editor = _Editor(table, role, day_h)
    for name, cells in new_rows.items():
        editor.set_cells(editor.add_row(name), cells, f"new_{role}.{name}")
    for name, cells in edits.items():
        editor.set_cells(editor.find_row(name), cells, f"{role}.{name}")
    return editor.finished()


class _Editor:
    """Gathers the cells that replace those of one table."""

    def __init__(self, table: Table, role: str, day_h: float | None) -> None:
        self.table, self.role, self.day_h = table, role, day_h
        self.name_column = table.column(NAMED_TABLES[role])
        self.names: list[str] = table.labels(self.name_column).tolist()
        self.places = [table.place(row) for row in range(len(table))]
        self.columns = {name_key(column): column for column in table.columns}
        self.cells: dict[tuple[int, str], Cell] = {}
        self.edits: dict[tuple[int, str], str] = {}  # the key that set each of those cells
        self.removed: dict[int, bool] = {}

    def add_row(self, name: str) -> int:
        if label_key(name) in map(label_key, self.names):
            raise StudyError(
                f"`new_{self.role}.{name}` is in {self.table.source} already. To change it, write "
                f"`{self.role}.{name}`; or give the new row another name."
            )
        row = len(self.names)
        self.names.append(name.strip())
        self.places.append(f"`new_{self.role}.{name}`")
        self.cells[row, self.name_column] = name
        return row

    def find_row(self, name: str) -> int:
        row = LabelIndex(self.names).find(name)
        if row is None:
            raise StudyError(
                f"`{self.role}.{name}` names no row of {self.table.source}. {suggestion(name, self.names)} To add a "
                f"row, write `new_{self.role}.{name}`."
            )
        return row

    def set_cells(self, row: int, cells: Mapping[str, Any], row_key: str) -> None:
        written_as: dict[str, str] = {}
        for written, value in cells.items():
            edit, wanted = f"`{row_key}.{written}`", name_key(written)
            if wanted == REMOVE:
                if not isinstance(value, bool):
                    raise StudyError(f"{edit} is {value!r}. Give true or false.")
                self.removed[row] = value
                continue
            # A value goes into the column that the table has, in that column's unit.
            known = units.sibling_among(wanted, self.columns) or wanted
            column = self.columns.setdefault(known, known)
            if column == self.name_column:
                raise StudyError(f"{edit} would rename the row. Remove it, and add one under `new_{self.role}`.")
            if column in written_as:
                raise StudyError(f"`{row_key}.{written_as[column]}` and {edit} say the same thing. Keep one.")
            written_as[column] = written
            self.cells[row, column] = _as_cell(value, units.factor(wanted, known, self.day_h), edit)
            self.edits[row, column] = edit

    def finished(self) -> Columns:
        places = list(self.places)
        for row in range(len(places)):
            edits = [edit for (at, _), edit in self.edits.items() if at == row and not edit.startswith("`new_")]
            if edits:
                places[row] += f", with {', '.join(edits)}"
        return Columns(
            with_cells(self.table, self.cells, places),
            self.day_h,
            self.role,
            edits={name_key(column): edit for (_, column), edit in self.edits.items()},
            added={name for name, column in self.columns.items() if column not in self.table.columns},
            removed=[self.names[row] for row, is_removed in self.removed.items() if is_removed],
        )


def _as_cell(value: Any, factor: float, edit: str) -> Cell:
    """A key's value as a cell, times a factor of conversion. A list becomes its items with spaces between."""
    if isinstance(value, Mapping):
        raise StudyError(f'{edit} is a table, not a value. Put a name that has a dot in quotes, as in "1.5".')
    if isinstance(value, list | tuple):
        return " ".join(str(_as_cell(item, factor, edit)).removesuffix(".0") for item in value)
    if isinstance(value, Real):
        return factor * float(value)
    text = "" if value is None else str(value)
    if factor == 1 or not text.strip():
        return text
    try:
        return " ".join(str(factor * float(word)) for word in text.split())
    except ValueError:
        raise StudyError(f"{edit} is {text!r}. Give a number.") from None


def without_removed(study: Study, table: Columns, owner: Columns, *references: str) -> Columns:
    """A table less the rows whose `references` name a row that was removed from `owner`. A warning counts them."""
    if not owner.removed:
        return table
    # The rows that stay are looked among too, so that "7" is not taken for a removed "07".
    names = list(dict.fromkeys([*owner.removed, *owner.table.labels(NAMED_TABLES[owner.role])]))
    index, removed_positions = LabelIndex(names), range(len(owner.removed))
    goes = np.zeros(len(table.table), dtype=bool)
    for column in references:
        codes, texts = table.table.categories(column)
        goes |= np.array([index.find(text) in removed_positions for text in texts])[codes]
    if not goes.any():
        return table
    if table.role not in NAMED_TABLES:
        say_removed(study, owner, f"{goes.sum():,} of the rows of {table.table.source}")
        return replace(table, table=table.table.take(~goes))
    gone = table.table.take(goes).labels(NAMED_TABLES[table.role]).tolist()
    say_removed(study, owner, f"{listing(gone)} from `{table.role}`")
    return replace(table, table=table.table.take(~goes), removed=[*table.removed, *gone])


def remaining(table: Columns) -> Columns:
    """An `edited` table less the rows that are to be removed."""
    if not table.removed:
        return table
    stays = ~np.isin(table.table.labels(NAMED_TABLES[table.role]), table.removed)
    return replace(table, table=table.table.take(stays))


def say_removed(study: Study, owner: Columns, what: str) -> None:
    """Warn that `what` goes with the rows that were removed from `owner`."""
    warn(f"{study.source}: removing {listing(owner.removed)} from `{owner.role}` also removes {what}.")
