"""A table that knows where its cells came from, so that every complaint can name the file and row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Floats, Ints, Texts
from survey_data.cells import MISSING, label_key, match_label, name_key
from survey_data.errors import DataError, listing, suggestion
from survey_data.sheet import Categories, Sheet

_MAX_EXACT_INTEGER = 2**53  # above this, a float loses the last digits of an id


@dataclass(frozen=True)
class Derivation:
    """What was done to a table's columns: first the scales, and then the definitions in order."""

    scales: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by column, each label's value
    definitions: tuple[tuple[str, str], ...] = ()  # each column's name and expression


@dataclass(frozen=True, eq=False)
class Table:
    """Some rows of a file or data frame. Cells are checked when they are used, so the others may hold anything.

    `read_table` makes one, and it is never changed. Column names match in any letter case, with stray spaces, and
    with spaces for underscores. ``len(table)`` is the number of rows.

    Attributes:
        sheet: The cells of the whole file.
        rows: The positions in the sheet of this table's rows; None for all of them.
        computed: Columns that were added, by name. One hides the sheet's column of the same name.
        aliases: For each further name, the column that it stands for.
        derivation: The scales and definitions that `recode` and `define` applied.
        originals: For each column that a definition replaced, its values before that.

    Example:
        >>> import pandas as pd
        >>> from survey_data import read_table
        >>> table = read_table(pd.DataFrame({"Route": ["007", "012"], "Cash fare": ["$1.50", "n/a"]}))
        >>> table.labels("route").tolist()
        ['007', '012']
        >>> table.numbers("cash_fare", blank=0).tolist()
        [1.5, 0.0]
    """

    sheet: Sheet
    rows: Ints | None = None
    computed: Mapping[str, Floats | Texts] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    derivation: Derivation = field(default_factory=Derivation)
    originals: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.sheet.frame if self.rows is None else self.rows)

    def __repr__(self) -> str:
        return f"<Table {self.source}: {len(self):,} rows; columns {listing(self.columns)}>"

    @property
    def source(self) -> str:
        """What messages call the file or data frame."""
        return self.sheet.source

    @property
    def columns(self) -> list[str]:
        """The names of the columns as the table spells them, with computed columns first."""
        return [*self.computed, *(name for name in self.sheet.names if name and name not in self.computed)]

    @property
    def positions(self) -> Ints:
        """Each row's position in the sheet."""
        return np.arange(len(self)) if self.rows is None else self.rows

    @property
    def index(self) -> "pd.Index[int]":
        """The labels that these rows have in the whole table."""
        return self.sheet.frame.index if self.rows is None else self.sheet.frame.index[self.rows]

    def take(self, rows: Ints | Bools) -> "Table":
        """The rows at these positions, or where this mask is true."""
        if rows.dtype == bool and rows.all():
            return self
        computed = {name: values[rows] for name, values in self.computed.items()}
        originals = {name: values[rows] for name, values in self.originals.items()}
        return replace(self, rows=self.positions[rows], computed=computed, originals=originals)

    def with_columns(self, columns: Mapping[str, Floats | Texts]) -> "Table":
        """The same rows with columns added or replaced. Each has one value for each row."""
        respelt = {self._find(name) or name: values for name, values in columns.items()}
        return replace(self, computed={**self.computed, **respelt})

    def with_aliases(self, aliases: Mapping[str, str]) -> "Table":
        """The same table, in which each of these names means another column."""
        return replace(self, aliases={**self.aliases, **aliases})

    def has(self, name: str) -> bool:
        """Test whether the table has a column.

        Args:
            name: The column's name, in any letter case, and with spaces or underscores.

        Returns:
            True if a column has that name.

        Raises:
            DataError: No column is spelt exactly so, and several differ from it only in form.
        """
        return self._find(name) is not None

    def column(self, name: str) -> str:
        """The table's spelling of a column's name. It is an error if there is no such column."""
        found = self._find(name)
        if found is None:
            raise DataError(f"{self.source} has no column {name!r}. {suggestion(name, self.columns)}")
        return found

    def numbers(self, name: str, blank: float | None = None) -> Floats:
        """Read a column as finite numbers.

        Thousands separators and currency signs are dropped. 5% is 0.05, (5) is -5, and yes and no are 1 and 0.

        Args:
            name: The column's name.
            blank: The value of a missing cell, in the column's unit. By default a missing cell is an error.

        Returns:
            An array with one float for each row. Copy it before changing it, as the table may share it.

        Raises:
            DataError: There is no such column; or a cell is missing, is not a number, could be read in two ways, or
                differs from the others in its currency or percent sign. The message names the first such row.
        """
        name = self.column(name)
        values = self.numbers_or_nan(name)
        unusable = ~np.isfinite(values)
        if unusable.any() and blank is not None:
            missing = self.missing(name)
            values = np.where(missing, blank, values)
            unusable &= ~missing
        if not unusable.any():
            return values
        if name in self.computed:
            raise self.error(unusable, f"{name!r} is {self.computed[name][unusable][0]}, where a number is needed")
        first_row = int(self.positions[np.argmax(unusable)])
        raise self.error(unusable, self.sheet.why_not_a_number(self._sheet_column(name), first_row))

    def numbers_or_nan(self, name: str) -> Floats:
        """A column as numbers, with NaN for every cell that is not one."""
        name = self.column(name)
        if name in self.computed:
            values = self.computed[name]
            return values if values.dtype == float else self._computed_as_sheet(name).numbers(0)
        values = self.sheet.numbers(self._sheet_column(name))
        return values if self.rows is None else values[self.rows]

    def categories(self, name: str) -> Categories:
        """A column as codes into a list of distinct trimmed texts, which may hold some that no row uses."""
        name = self.column(name)
        if name in self.computed:
            return self._computed_as_sheet(name).categories(0)
        whole = self.sheet.categories(self._sheet_column(name))
        return whole if self.rows is None else Categories(whole.codes[self.rows], whole.texts)

    def labelled_categories(self, name: str) -> Categories:
        """A column's `categories`, with Stata's or SPSS's value labels in place of the numbers that they label."""
        codes, texts = self.categories(name)
        value_labels = self.sheet.value_labels.get(self.column(name), {})
        by_text = {label_key(value): label for value, label in value_labels.items()}
        return Categories(codes, np.array([by_text.get(text, text) for text in texts], dtype=object))

    def labels(self, name: str) -> Texts:
        """Read a column as trimmed text.

        Leading zeros are kept, and 7.0 gives "7".

        Args:
            name: The column's name.

        Returns:
            An array with one string for each row.

        Raises:
            DataError: There is no such column, or a cell is blank.
        """
        self.check_filled(name)
        codes, texts = self.categories(name)
        return texts[codes]

    def check_filled(self, name: str) -> None:
        """Refuse a column that has a blank cell."""
        codes, texts = self.categories(name)
        if (blank := (texts == "")[codes]).any():
            raise self.error(blank, f"column {self.column(name)!r} is blank. Fill it in or leave the row out")

    def ids(self, name: str) -> Categories:
        """A column of ids, numbered from 0 in order of appearance. Letter case and leading zeros tell ids apart."""
        if (missing := self.missing(name)).any():
            raise self.error(missing, f"column {self.column(name)!r} has no id. Fill it in or leave the row out")
        codes, texts = self.categories(name)
        renumbered, used_codes = pd.factorize(codes)
        return Categories(renumbered, texts[used_codes])

    def missing(self, name: str) -> Bools:
        """Find the cells of a column that are blank, or hold a usual spelling of missing such as NA, null or a dash.

        Args:
            name: The column's name.

        Returns:
            An array with one boolean for each row, true where the cell is missing.

        Raises:
            DataError: There is no such column.
        """
        codes, texts = self.categories(name)
        return np.array([text.casefold() in MISSING for text in texts])[codes]

    def lookup(self, name: str, known: Sequence[object], what: str) -> Ints:
        """For each row, the position in `known` of the label in a column. `what` describes `known` in errors."""
        self.check_filled(name)
        codes, texts = self.categories(name)
        value_labels = self.labelled_categories(name).texts
        positions = np.full(len(texts), -1)
        for code in pd.unique(codes):
            match = match_label(texts[code], known)
            if match is None:
                match = match_label(value_labels[code], known)
            if match is None:
                advice = suggestion(texts[code], map(str, known))
                cause = f"column {self.column(name)!r} holds {texts[code]!r}, which is not {what}. {advice}"
                raise self.error(codes == code, cause)
            positions[code] = match
        return positions[codes]

    def place(self, row: int) -> str:
        """Where a row is, in the words of an error message."""
        return self.sheet.place(int(self.positions[row]))

    def error(self, rows: Bools | np.bool_, cause: str) -> DataError:
        """An error that names the first of the marked rows and counts the others."""
        message = f"{self.place(int(np.argmax(rows)))}: {cause}"
        if not cause.endswith((".", "?")):
            message += "."
        if others := len(np.unique(self.positions[rows])) - 1:
            message += f" ({others:,} more {'row is' if others == 1 else 'rows are'} affected.)"
        error = DataError(message)
        error.located = True
        return error

    def to_frame(self) -> pd.DataFrame:
        """Convert the table to a data frame.

        Returns:
            The rows, with the index that they have in the whole table. A column of numbers and missing cells is
            numeric, unless leading zeros or very long numbers mark it as ids. Any other column is text.

        Raises:
            DataError: Two columns have the same name.
        """
        return pd.DataFrame({name: self._typed_column(name) for name in self.columns}, index=self.index)

    def _typed_column(self, name: str) -> Floats | Ints | Texts:
        """A column as integers, floats or text: the first of these that loses nothing."""
        values = self.numbers_or_nan(name)
        codes, texts = self.categories(name)
        has_leading_zeros = any(text[:1] == "0" and text[1:2].isdigit() for text in texts)
        too_long = (np.abs(values) > _MAX_EXACT_INTEGER).any()
        if has_leading_zeros or too_long or (np.isnan(values) & ~self.missing(name)).any():
            return texts[codes]
        if np.isfinite(values).all() and (values == np.round(values)).all():
            return values.astype(np.int64)
        return values

    def _find(self, name: str) -> str | None:
        """The table's spelling of a name: an exact match, or else the one column that differs only in form."""
        name = self.aliases.get(name, name)
        if name in self.computed or name in self.sheet.names:
            return name
        wanted = name_key(name)
        matches = list(dict.fromkeys(column for column in self.columns if name_key(column) == wanted))
        if len(matches) > 1:
            raise DataError(f"{self.source}: {name!r} could be column {listing(matches)}. Write it as the file does.")
        return matches[0] if matches else None

    def _sheet_column(self, name: str) -> int:
        """The position in the sheet of the column that is spelt exactly so."""
        if self.sheet.names.count(name) > 1:
            raise DataError(f"{self.source} has more than one column named {name!r}. Rename or remove the others.")
        return self.sheet.names.index(name)

    def _computed_as_sheet(self, name: str) -> Sheet:
        """A computed column as a sheet of one column, so that it is converted by the same rules as a file's."""
        return Sheet(pd.DataFrame({name: self.computed[name]}), self.source)
