"""A table that knows where its cells came from, so that every complaint can name the file and row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Floats, Ints, Texts
from survey_data.cells import MISSING, label_key, match_label, name_key
from survey_data.errors import DataError, listing, suggestion
from survey_data.sheet import Sheet


@dataclass(frozen=True)
class Derivation:
    """What was done to a table's columns: each scale's values, and then each definition's name and expression."""

    scales: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    definitions: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """Some rows of a file or data frame. Cells are checked when they are used, so the others may hold anything.

    Column names match in any letter case, with stray spaces, and with spaces for underscores.
    """

    sheet: Sheet
    rows: Ints | None = None  # positions in the sheet; None for all of them
    computed: Mapping[str, Floats | Texts] = field(default_factory=dict)  # these hide the sheet's own columns
    aliases: Mapping[str, str] = field(default_factory=dict)  # names that stand for other columns
    derivation: Derivation = field(default_factory=Derivation)
    originals: Mapping[str, Floats] = field(default_factory=dict)  # of columns that a definition replaced

    def __len__(self) -> int:
        return len(self.sheet.frame if self.rows is None else self.rows)

    def __repr__(self) -> str:
        return f"<Table {self.source}: {len(self):,} rows; columns {listing(self.columns)}>"

    @property
    def source(self) -> str:
        return self.sheet.source

    @property
    def columns(self) -> list[str]:
        return [*self.computed, *(name for name in self.sheet.names if name and name not in self.computed)]

    @property
    def positions(self) -> Ints:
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
        named = {self._find(name) or name: values for name, values in columns.items()}
        return replace(self, computed={**self.computed, **named})

    def with_aliases(self, aliases: Mapping[str, str]) -> "Table":
        """The same table, in which each of these names means another column."""
        return replace(self, aliases={**self.aliases, **aliases})

    def place(self, row: int) -> str:
        """Where a row is, in the words of an error message."""
        return self.sheet.place(int(self.positions[row]))

    def has(self, name: str) -> bool:
        return self._find(name) is not None

    def column(self, name: str) -> str:
        """The table's own spelling of a column's name."""
        found = self._find(name)
        if found is None:
            raise DataError(f"{self.source} has no column {name!r}. {suggestion(name, self.columns)}")
        return found

    def numbers(self, name: str, blank: float | None = None) -> Floats:
        """A column as finite numbers. Missing cells are an error unless `blank` gives their value."""
        name = self.column(name)
        values = self.numbers_or_nan(name)
        bad = ~np.isfinite(values)
        if bad.any() and blank is not None:
            empty = self.missing(name)
            values, bad = np.where(empty, blank, values), bad & ~empty
        if bad.any():
            row = int(self.positions[np.argmax(bad)])
            if name in self.computed:
                raise self.error(bad, f"{name!r} is {self.computed[name][bad][0]}, where a number is needed")
            raise self.error(bad, self.sheet.fault(self._position(name), row))
        return values

    def numbers_or_nan(self, name: str) -> Floats:
        """A column as numbers, with NaN for every cell that is not one."""
        name = self.column(name)
        if name in self.computed:
            values = self.computed[name]
            return values if values.dtype == float else Sheet(pd.DataFrame({name: values}), self.source).numbers(0)
        values = self.sheet.numbers(self._position(name))
        return values if self.rows is None else values[self.rows]

    def categories(self, name: str) -> tuple[Ints, Texts]:
        """Each row's position in a list of distinct trimmed texts, and that list, which may hold unused ones."""
        name = self.column(name)
        if name in self.computed:
            return Sheet(pd.DataFrame({name: self.computed[name]}), self.source).labels(0)
        codes, texts = self.sheet.labels(self._position(name))
        return (codes if self.rows is None else codes[self.rows]), texts

    def labels(self, name: str) -> Texts:
        """A column as trimmed text. A blank cell is an error."""
        codes, texts = self.categories(name)
        if (blank := (texts == "")[codes]).any():
            raise self.error(blank, f"column {self.column(name)!r} is blank. Fill it in or leave the row out")
        return texts[codes]

    def worded(self, name: str) -> tuple[Ints, Texts]:
        """Like `categories`, with Stata's or SPSS's value labels in place of their codes."""
        codes, texts = self.categories(name)
        known = self.sheet.value_labels.get(self.column(name), {})
        words = {label_key(code): word for code, word in known.items()}
        return codes, np.array([words.get(text, text) for text in texts], dtype=object)

    def ids(self, name: str) -> tuple[Ints, Texts]:
        """Number a column's ids from 0 in order of appearance. Letter case and leading zeros tell ids apart."""
        if (blank := self.missing(name)).any():
            raise self.error(blank, f"column {self.column(name)!r} has no id. Fill it in or leave the row out")
        codes, texts = self.categories(name)
        numbered, used = pd.factorize(codes)
        return numbered, texts[used]

    def missing(self, name: str) -> Bools:
        """Which cells are blank or hold a usual spelling of missing."""
        codes, texts = self.categories(name)
        return np.array([text.casefold() in MISSING for text in texts])[codes]

    def lookup(self, name: str, known: Sequence[object], what: str) -> Ints:
        """For each row, the position in `known` of the label in a column. `what` describes `known` in errors."""
        self.labels(name)
        (codes, texts), (_, words) = self.categories(name), self.worded(name)
        found = np.full(len(texts), -1)
        for code in pd.unique(codes):
            match = match_label(texts[code], known)
            match = match_label(words[code], known) if match is None else match
            if match is None:
                advice = suggestion(texts[code], map(str, known))
                cause = f"column {self.column(name)!r} holds {texts[code]!r}, which is not {what}. {advice}"
                raise self.error(codes == code, cause)
            found[code] = match
        return found[codes]

    def error(self, rows: Bools | np.bool_, cause: str) -> DataError:
        """An error that names the first of the marked rows and counts the others."""
        others = len(np.unique(self.positions[rows])) - 1
        also = f" ({others:,} more {'row is' if others == 1 else 'rows are'} affected.)" if others else ""
        end = "" if cause.endswith((".", "?")) else "."
        error = DataError(f"{self.place(int(np.argmax(rows)))}: {cause}{end}{also}")
        error.located = True
        return error

    def to_frame(self) -> pd.DataFrame:
        """The rows as a data frame. A column of numbers becomes numeric, unless leading zeros mark it as ids."""
        columns: dict[str, Floats | Texts] = {}
        for name in self.columns:
            values, (codes, texts) = self.numbers_or_nan(name), self.categories(name)
            padded = any(text[:1] == "0" and text[1:2].isdigit() for text in texts)
            exact = not (np.abs(values) > 2**53).any()
            numeric = exact and not padded and (~np.isnan(values) | self.missing(name)).all()
            whole = numeric and np.isfinite(values).all() and (values == np.round(values)).all()
            columns[name] = values.astype(np.int64) if whole else values if numeric else texts[codes]
        return pd.DataFrame(columns, index=self.index)

    def _find(self, name: str) -> str | None:
        name = self.aliases.get(name, name)
        if name in self.computed or name in self.sheet.names:
            return name
        wanted = name_key(name)
        matches = list(dict.fromkeys(column for column in self.columns if name_key(column) == wanted))
        if len(matches) > 1:
            raise DataError(f"{self.source}: {name!r} could be column {listing(matches)}. Write it as the file does.")
        return matches[0] if matches else None

    def _position(self, name: str) -> int:
        if self.sheet.names.count(name) > 1:
            raise DataError(f"{self.source} has more than one column named {name!r}. Rename or remove the others.")
        return self.sheet.names.index(name)
