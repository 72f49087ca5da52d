"""Reading the columns of a service or market table, in whichever units they come."""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from modeshift.errors import located, warn
from modeshift.formats import units
from modeshift.formats.ignored_columns import SYNONYMS, meaning_lost
from supply.markets import TERMINAL
from survey_data import DataError, Table
from survey_data.arrays import Bools, Floats
from survey_data.cells import Spellings, label_key, name_key
from survey_data.errors import listing, suggestion

Made = TypeVar("Made")

_UNITLESS_QUANTITIES = ("toll", "fee", "fare", "capacity", "seats", "vehicles")
# Words that may follow a quantity's name without making it another quantity.
_UNIT_WORDS = {
    *("h", "hr", "hrs", "hour", "hours", "hourly", "min", "mins", "minutes", "s", "sec", "secs", "seconds", "time"),
    *("per", "day", "daily", "week", "year", "today", "usd", "eur", "gbp"),
    *("km", "m", "mi", "miles", "metres", "meters", "kmh", "kph", "mph"),
}
_MISSPELLING_SIMILARITY = 0.8  # an unused column this like an optional one is taken for a slip


@dataclass(eq=False)
class Columns:
    """A table whose columns are asked for by name and unit, and converted from any sibling unit.

    It remembers what was asked for, so that `finish` can tell of columns that the user meant to count but that do not.

    Attributes:
        table: The rows.
        day_h: Hours of service in a day, for columns that end in ``_per_day``.
        role: What the table holds, such as "roads", which decides the ignored columns that are warned of.
        edits: By column, a key of the study that sets one of its cells.
        added: The columns that only such keys give, whose other cells are blank as a matter of course.
        removed: The names of the rows that the study takes out.
    """

    table: Table
    day_h: float | None
    role: str = ""
    edits: Mapping[str, str] = field(default_factory=dict)
    added: Collection[str] = ()
    removed: Sequence[str] = ()
    _used: set[str] = field(default_factory=set)
    _absent: set[str] = field(default_factory=set)  # asked for, and not there

    def find(self, name: str) -> str | None:
        """The column that holds a quantity, in any unit. None if there is none."""
        found = [sibling for sibling in units.siblings(name) if self.table.has(sibling)]
        if len(found) > 1:
            raise DataError(
                f"{self.table.source} has the columns {listing(found)}, which say the same thing. Keep one."
            )
        if not found:
            self._absent.add(name)
            return None
        self._used.add(found[0])
        return found[0]

    def numbers(self, name: str, *, positive: bool = False, signed: bool = False, blank: float | None = None) -> Floats:
        """A column of numbers, which must be 0 or more unless it is said otherwise.

        Args:
            name: The column. Its ending is the unit of the result.
            positive: Whether 0 is refused too.
            signed: Whether any number is allowed.
            blank: The value of an empty cell, and of every cell if the column is absent. Without it, both are refused.

        Returns:
            A number for each row.

        Raises:
            DataError: The column or a cell is missing, or a number is out of range.
        """
        column = self.find(name)
        if column is None:
            if blank is None:
                raise self._missing_column(name)
            return np.full(len(self.table), blank)
        values = self.table.numbers(column, None if blank is None else np.nan)
        if not signed:
            too_low = values <= 0 if positive else values < 0
            if too_low.any():
                wanted = "above 0" if positive else "of 0 or more"
                raise self.table.error(
                    too_low, f"column {column!r} holds {values[too_low][0]:g}. Give a number {wanted}"
                )
        empty = np.isnan(values)
        if blank is not None and not np.isnan(blank) and empty.any() and column not in self.added:
            warn(f"{self.table.place(int(empty.argmax()))}: column {column!r} has blanks, which count as {blank:g}.")
        return np.where(empty, blank or 0.0, values * units.factor(column, name, self.day_h))

    def _missing_column(self, name: str) -> DataError:
        forms = [sibling for sibling in units.siblings(name) if not sibling.endswith("_s")]  # few would want seconds
        unused = [column for column in self.table.columns if name_key(column) not in self._used]
        similar = difflib.get_close_matches(name, unused, n=1)
        advice = f"If {similar[0]!r} is meant, rename it." if similar else "Add it."
        return DataError(f"{self.table.source} has no column {' or '.join(map(repr, forms))}. {advice}")

    def optional(self, name: str, *, positive: bool = False, signed: bool = False) -> list[float | None]:
        """An optional column of numbers, read as by `numbers`, with None for each blank."""
        values = self.numbers(name, positive=positive, signed=signed, blank=np.nan)
        return [None if np.isnan(value) else value for value in values.tolist()]

    def flags(self, name: str) -> list[bool | None]:
        """An optional column of yes and no, with None for each blank."""
        values = self.numbers(name, blank=np.nan)
        neither = ~np.isnan(values) & (values != 0) & (values != 1)
        if neither.any():
            raise self.table.error(neither, f"column {name!r} holds {values[neither][0]:g}. Give yes or no")
        return [None if np.isnan(value) else bool(value) for value in values]

    def texts(self, name: str) -> list[str]:
        """A required column of text, with no blanks."""
        self._used.add(name)
        return self.table.labels(name).tolist()

    def names(self, name: str) -> list[str]:
        """The column that names the rows, each once."""
        labels = self.texts(name)
        repeated = _repeats(labels)
        if repeated.any():
            label = labels[repeated.argmax()]
            raise self.table.error(repeated, f"{name} {label!r} stands twice. Give each its own name")
        if (alike := _repeats([label_key(label) for label in labels])).any():
            first = int(alike.argmax())
            warn(
                f"{self.table.place(first)}: {name} {labels[first]!r} differs from an earlier one only in letter case "
                "or spaces, and is kept apart from it. If they are the same, remove a row."
            )
        return labels

    def places(self, name: str, spellings: Spellings) -> list[str]:
        """A required column of places that other columns name too, each in the one spelling that they share."""
        return spellings.unify(self.texts(name), f"{self.table.source}, column {name!r}")

    def place_lists(self, name: str, cells: Sequence[str | None], spellings: Spellings) -> list[list[str]]:
        """As `places`, for the `cells` of a column that each list places, with spaces between."""
        return [spellings.unify((cell or "").split(), f"{self.table.source}, column {name!r}") for cell in cells]

    def labels(self, name: str) -> list[str | None]:
        """An optional column of text, with None for each blank."""
        labels = np.full(len(self.table), None, dtype=object)
        if self.find(name):
            given = ~self.table.missing(name)
            if given.any():
                labels[given] = self.table.take(given).labels(name)
        return labels.tolist()

    def groups(self, name: str) -> list[str | None]:
        """An optional column that groups the rows, with one spelling for each group and None for each blank."""
        labels = [label or "" for label in self.labels(name)]
        return [label or None for label in Spellings().unify(labels, f"{self.table.source}, column {name!r}")]

    def series(self, name: str) -> list[list[float]]:
        """An optional column whose cells each list numbers, with spaces between."""
        column = self.find(name) or name
        rows = []
        for row, text in enumerate(self.labels(column)):
            try:
                rows.append([float(word) * units.factor(column, name, self.day_h) for word in (text or "").split()])
            except ValueError:
                raise DataError(
                    f"{self.table.place(row)}: column {column!r} holds {text!r}. Give numbers with decimal points, "
                    "and spaces between."
                ) from None
        return rows

    def among(self, name: str, known: Sequence[str], what: str) -> list[str]:
        """A column of references to `known` names, spelt as those are. `what` says what one is, such as "a route"."""
        self._used.add(name)
        return [known[index] for index in self.table.lookup(name, known, what)]

    def keywords(self, name: str, known: Sequence[str], default: str) -> list[str]:
        """An optional column of `known` words, with `default` for each blank."""
        if self.find(name) is None:
            return [default] * len(self.table)
        given = ~self.table.missing(name)
        words = np.full(len(self.table), default, dtype=object)
        words[given] = np.array(known, dtype=object)[self.table.take(given).lookup(name, known, f"a kind of {name}")]
        return words.tolist()

    def flows(
        self, name: str, known: Sequence[str], what: str, *, within: bool = False
    ) -> dict[tuple[str, str], float]:
        """A quantity by the columns `origin` and `destination`.

        Args:
            name: The column of the quantity. Its ending is the unit of the result.
            known: The places that may be named.
            what: What a place is, for messages, such as "a route".
            within: Whether trips may start and end in one place, other than the terminal.

        Returns:
            The quantity for each pair of origin and destination. A row of 0 from a place to itself is left out.

        Raises:
            DataError: A place is unknown, a pair stands twice, or trips stay where they may not.
        """
        origins = self.among("origin", known, what)
        destinations = self.among("destination", known, what)
        pairs = list(zip(origins, destinations, strict=True))
        values = self.numbers(name)
        self.finish(others_expected=True)
        repeated = _repeats(pairs)
        if repeated.any():
            raise self.table.error(repeated, "this origin and destination stand twice. Add the rows up, or remove one")
        must_be_zero = [origin == destination and (not within or origin == TERMINAL) for origin, destination in pairs]
        circular = np.array(must_be_zero, dtype=bool) & (values > 0)
        if circular.any():
            raise self.table.error(circular, "the origin and the destination are the same. Remove the row")
        return {
            (origin, destination): value
            for (origin, destination), value in zip(pairs, values.tolist(), strict=True)
            if value or origin != destination
        }

    def riders(self, names: Sequence[str], given_by: str | None) -> dict[str, list[float]]:
        """These columns of riders, by name; or none, if the riders are `given_by` another table."""
        if given_by is None:
            return {name: self.numbers(name).tolist() for name in names}
        present = [name for name in names if self.find(name)]  # each is looked for, so that `finish` passes over it
        if present:
            warn(f"The riders in {self.table.source} are ignored, because they come from {given_by}.")
        return {}

    def build(self, make: Callable[..., Made], *leading: Sequence[Any], **named: Sequence[Any]) -> list[Made]:
        """Finish reading, and make an object of each row. An error in making one names its row.

        Args:
            make: Called once for each row.
            *leading: Columns that give its positional arguments.
            **named: Columns that give its keyword arguments.

        Returns:
            The objects, in the order of the rows.
        """
        self.finish()
        made = []
        for row in range(len(self.table)):
            arguments = [column[row] for column in leading]
            keywords = {name: column[row] for name, column in named.items()}
            with located(self.table.place(row)):
                made.append(make(*arguments, **keywords))
        return made

    def finish(self, others_expected: bool = False) -> None:
        """Look over the columns that were not asked for, which are ignored.

        One that is edited, or is an optional column without its unit, is an error. One that would change the table's
        meaning, or that looks like an optional column, draws a warning. So does any other quantity, unless
        `others_expected` says that the table may hold more.
        """
        absent_forms = [sibling for name in sorted(self._absent) for sibling in units.siblings(name)]
        absent_by_stem = {}
        for name in self._absent:
            stem, unit = units.split(name)
            if unit:
                absent_by_stem[stem] = name
        source = self.table.source
        for column in self.table.columns:
            name = name_key(column)
            if name in self._used:
                continue
            if name in self.edits:
                remedy = suggestion(absent_by_stem.get(name, name), sorted(self._used | self._absent))
                raise DataError(f"{self.edits[name]} would change nothing, as no such column is read. {remedy}")
            if name in absent_by_stem:
                raise DataError(f"{source}: column {column!r} has no unit. Name it like {absent_by_stem[name]!r}.")
            if advice := meaning_lost(self.role, name):
                warn(f"{source}: column {column!r} is ignored. {advice}")
            elif meant := _likely_meant(name, absent_forms):
                warn(f"{source}: column {column!r} is ignored. Did you mean {meant!r}?")
            elif not others_expected and _is_quantity(name):
                advice = f" The optional ones are {listing(sorted(self._absent))}." if self._absent else ""
                warn(f"{source}: column {column!r} is ignored, as this table has no such column.{advice}")


def _likely_meant(name: str, candidates: list[str]) -> str | None:
    """The candidate that a name misspells, is a synonym of, or differs from only by words in front or its unit."""
    if similar := difflib.get_close_matches(name, candidates, n=1, cutoff=_MISSPELLING_SIMILARITY):
        return similar[0]
    for candidate in sorted(candidates):
        if name.endswith(f"_{candidate}") or candidate.endswith(f"_{name}"):
            return candidate
    words = name.split("_")
    for candidate in candidates:
        stem, _ = units.split(candidate)
        for count in range(1, len(words) + 1):
            start, ending = "_".join(words[:count]), words[count:]
            if (start == stem or start in SYNONYMS.get(stem, ())) and _UNIT_WORDS.issuperset(ending):
                return candidate
    return None


def _is_quantity(name: str) -> bool:
    _, unit = units.split(name)
    return bool(unit) or name in _UNITLESS_QUANTITIES


def _repeats(items: Sequence[object]) -> Bools:
    """Whether each item equals an earlier one."""
    first_row: dict[object, int] = {}
    return np.array([first_row.setdefault(item, row) != row for row, item in enumerate(items)], dtype=bool)
