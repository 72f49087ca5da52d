"""A table that knows where its cells came from, so that every complaint can name the file and row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Floats, Ints, Texts
from survey_data.cells import (
    MISSING,
    UNCALCULATED,
    LabelIndex,
    Spellings,
    is_duration,
    is_error_value,
    label_key,
    name_key,
    read_duration,
    time_unit_s,
)
from survey_data.errors import DataError, listing, suggestion, warn_data
from survey_data.sheet import Categories, Sheet

_MAX_EXACT_INTEGER = 2**53  # above this, a float loses the last digits of an id
_QUALTRICS_PREFIX = "R_"
_MIXED_CASE = re.compile(r"[a-z]\d*[A-Z]")  # as in the generated id R_3kQx, and in few words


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

        Thousands separators and currency signs are dropped. 5% is 0.05, (5) is -5, and yes and no are 1 and 0. A
        duration such as 1:30:00 is given in the unit that ends the column's name: `_min`, `_h` or `_s`.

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
        self.take(unusable).check_no_error_cells(name)
        self.take(unusable)._check_no_durations(name)
        if name in self.computed:
            raise self.error(unusable, f"{name!r} is {self.computed[name][unusable][0]}, where a number is needed")
        first_row = int(self.positions[np.argmax(unusable)])
        raise self.error(unusable, self.sheet.why_not_a_number(self._sheet_column(name), first_row))

    def numbers_or_nan(self, name: str) -> Floats:
        """A column as numbers, with NaN for every cell that is not one."""
        name = self.column(name)
        if name in self.computed:
            values = self.computed[name]
            if values.dtype == float:
                return values
            return self._with_durations(name, self._computed_as_sheet(name).numbers(0))
        values = self.sheet.numbers(self._sheet_column(name))
        return self._with_durations(name, values if self.rows is None else values[self.rows])

    def _with_durations(self, name: str, values: Floats) -> Floats:
        """A column's numbers, with its h:mm cells in the unit of time that its name gives, if it gives one."""
        unit_s = time_unit_s(name)
        if unit_s is None or not (unread := np.isnan(values)).any():
            return values
        codes, texts = self.categories(name)
        durations = np.full(len(texts), np.nan)
        for code in np.unique(codes[unread]):
            durations[code] = read_duration(texts[code], unit_s)
        without_seconds = [text for text in texts[~np.isnan(durations)] if text.count(":") == 1]
        if without_seconds and unit_s != time_unit_s("h"):
            warn_data(
                f"{self.source}: {without_seconds[0]!r} in column {name!r} was read as hours and minutes. If it is "
                "minutes and seconds, write the column as h:mm:ss."
            )
        return np.where(unread, durations[codes], values)

    def _check_no_durations(self, name: str) -> None:
        """Say why h:mm cells among these, which gave no number, could not be read."""
        codes, texts = self.categories(name)
        if not is_duration(text := texts[codes[0]]):
            return
        if time_unit_s(name):
            cause = "which could be hours and minutes, or minutes and seconds. Write it as h:mm:ss, or as a number"
        else:
            cause = "which is not a number. If it is a duration, end the column's name in its unit: _min, _h or _s"
        raise self.error(codes == codes[0], f"column {name!r} holds {text!r}, {cause}")

    def check_no_error_cells(self, name: str) -> None:
        """Refuse a column that holds a spreadsheet's error, such as #REF!, which is neither a value nor a blank."""
        codes, texts = self.categories(name)
        failed = np.array([is_error_value(text) for text in texts])[codes]
        if not failed.any():
            return
        text = texts[codes[failed.argmax()]]
        if text == UNCALCULATED:
            cause = "a formula that was never calculated. Open the workbook in a spreadsheet program, and save it"
        else:
            cause = f"the spreadsheet error {text!r}. Correct its formula, or clear the cell if it has no value"
        raise self.error(failed, f"column {self.column(name)!r} holds {cause}")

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
            DataError: There is no such column, or a cell is blank or holds a spreadsheet's error.
        """
        self.check_filled(name)
        codes, texts = self.categories(name)
        return texts[codes]

    def check_filled(self, name: str) -> None:
        """Refuse a column that has a blank cell, or a spreadsheet's error."""
        self.check_no_error_cells(name)
        codes, texts = self.categories(name)
        if (blank := (texts == "")[codes]).any():
            raise self.error(blank, f"column {self.column(name)!r} is blank. Fill it in or leave the row out")

    def groups(self, name: str) -> Categories:
        """A column of labels, numbered from 0 in order of appearance.

        Spellings that differ only in letter case or spaces are one group, with a warning. Leading zeros tell groups
        apart. Whatever groups rows by a column does it through this method, or through `ids`.
        """
        self.check_filled(name)
        codes, texts = self._used_categories(name)
        unified = Spellings().unify(texts, f"{self.source}, column {self.column(name)!r}")
        group_of_code, labels = pd.factorize(np.array(unified, dtype=object))
        return Categories(group_of_code[codes], labels)

    def group_codes(self, name: str) -> Ints:
        """A number for each row, the same within each of the `groups`. It accepts any cell, and does not warn."""
        codes, texts = self.categories(name)
        return pd.factorize(np.array([label_key(text) for text in texts], dtype=object))[0][codes]

    def group_labels(self, name: str) -> Texts:
        """Each row's label, in the one spelling that `groups` gives it."""
        codes, labels = self.groups(name)
        return labels[codes]

    def ids(self, name: str, *, generated: bool = True) -> Categories:
        """A column's `groups`, in which no cell may be missing.

        Letter case tells apart ids that were `generated` by a survey platform. Qualtrics' are known by their prefix.
        Others are taken for such if most mix upper and lower case, and a warning names any that differ in nothing else.
        """
        if (missing := self.missing(name)).any():
            raise self.error(missing, f"column {self.column(name)!r} has no id. Fill it in or leave the row out")
        ids = self._used_categories(name)
        if generated and all(text.startswith(_QUALTRICS_PREFIX) for text in ids.texts):
            return ids
        if not generated or 2 * sum(bool(_MIXED_CASE.search(text)) for text in ids.texts) < len(ids.texts):
            return self.groups(name)
        self.check_no_error_cells(name)
        alike = pd.Index([label_key(text) for text in ids.texts]).duplicated(keep=False)
        if alike.any():
            warn_data(
                f"{self.source}, column {self.column(name)!r}: the ids {listing(ids.texts[alike])} are kept apart, as "
                "letter case matters in generated ids. If they are the same, spell them alike."
            )
        return ids

    def _used_categories(self, name: str) -> Categories:
        """The `categories` that these rows hold, numbered in order of appearance."""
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
        index = LabelIndex(known)
        positions = np.full(len(texts), -1)
        for code in pd.unique(codes):
            match = index.find(texts[code])
            if match is None:
                match = index.find(value_labels[code])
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
