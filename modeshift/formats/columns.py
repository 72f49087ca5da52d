"""Reading the columns of a service or market table, in whichever units they come."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from modeshift.errors import located, warn
from modeshift.formats import units
from supply.protocol import TERMINAL
from survey_data import DataError, Table
from survey_data.arrays import Bools, Floats
from survey_data.cells import name_key
from survey_data.errors import listing

Made = TypeVar("Made")
_QUANTITIES = ("toll", "fee", "fare", "capacity", "seats", "vehicles")  # that have no unit


@dataclass(eq=False)
class Columns:
    table: Table
    day_h: float | None
    _used: set[str] = field(default_factory=set)
    _absent: set[str] = field(default_factory=set)

    def find(self, name: str) -> str | None:
        """The column that holds a quantity, in any unit."""
        found = [sibling for sibling in units.siblings(name) if self.table.has(sibling)]
        if len(found) > 1:
            raise DataError(
                f"{self.table.source} has the columns {listing(found)}, which say the same thing. Keep one."
            )
        self._used.update(found)
        if not found:
            self._absent.add(name)
        return found[0] if found else None

    def numbers(self, name: str, *, positive: bool = False, signed: bool = False, blank: float | None = None) -> Floats:
        """In the unit of `name`. With `blank`, the column and its cells may be left out."""
        column = self.find(name)
        if column is None and blank is not None:
            return np.full(len(self.table), blank)
        if column is None:
            forms = [sibling for sibling in units.siblings(name) if not sibling.endswith("_s")]
            spare = [other for other in self.table.columns if name_key(other) not in self._used]
            match = difflib.get_close_matches(name, spare, n=1)
            advice = f"If {match[0]!r} is meant, rename it." if match else "Add it."
            raise DataError(f"{self.table.source} has no column {' or '.join(map(repr, forms))}. {advice}")
        values = self.table.numbers(column, np.nan if blank is not None else None)
        if not signed and (bad := (values < 0) | ((values == 0) & positive)).any():
            wanted = "above 0" if positive else "of 0 or more"
            raise self.table.error(bad, f"column {column!r} holds {values[bad][0]:g}. Give a number {wanted}")
        if blank is not None and not np.isnan(blank) and (empty := np.isnan(values)).any():
            warn(f"{self.table.place(int(empty.argmax()))}: column {column!r} has blanks, which count as {blank:g}.")
        return np.where(np.isnan(values), blank or 0.0, values * units.factor(column, name, self.day_h))

    def optional(self, name: str, *, positive: bool = False, signed: bool = False) -> list[float | None]:
        values = self.numbers(name, positive=positive, signed=signed, blank=np.nan)
        return [None if np.isnan(value) else value for value in values.tolist()]

    def flags(self, name: str) -> list[bool | None]:
        values = self.numbers(name, blank=np.nan)
        if (odd := ~np.isnan(values) & (values != 0) & (values != 1)).any():
            raise self.table.error(odd, f"column {name!r} holds {values[odd][0]:g}. Give yes or no")
        return [None if np.isnan(value) else bool(value) for value in values]

    def names(self, name: str) -> list[str]:
        """The column that names the rows, each once."""
        labels = self.texts(name)
        if (repeated := _repeats(labels)).any():
            twice = labels[repeated.argmax()]
            raise self.table.error(repeated, f"{name} {twice!r} stands twice. Give each its own name")
        return labels

    def labels(self, name: str) -> list[str | None]:
        """An optional column of text, whose cells may be blank."""
        result = np.full(len(self.table), None, dtype=object)
        if self.find(name):
            given = ~self.table.missing(name)
            result[given] = self.table.take(given).labels(name) if given.any() else []
        return result.tolist()

    def texts(self, name: str) -> list[str]:
        self._used.add(name)
        return self.table.labels(name).tolist()

    def series(self, name: str) -> list[list[float]]:
        """An optional column whose cells list numbers, with spaces between."""
        column, rows = self.find(name) or name, []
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
        self._used.add(name)
        return [known[index] for index in self.table.lookup(name, known, what)]

    def keywords(self, name: str, known: Sequence[str], default: str) -> list[str]:
        if self.find(name) is None:
            return [default] * len(self.table)
        given = ~self.table.missing(name)
        result = np.full(len(self.table), default, dtype=object)
        result[given] = np.array(known, dtype=object)[self.table.take(given).lookup(name, known, f"a kind of {name}")]
        return result.tolist()

    def flows(
        self, name: str, known: Sequence[str], what: str, *, within: bool = False
    ) -> dict[tuple[str, str], float]:
        """A quantity by `origin` and `destination`. A place's own row must be 0, unless trips may stay `within` it."""
        pairs = list(zip(self.among("origin", known, what), self.among("destination", known, what), strict=True))
        values = self.numbers(name)
        if (repeated := _repeats(pairs)).any():
            raise self.table.error(repeated, "this origin and destination stand twice. Add the rows up, or remove one")
        if (circular := np.array([a == b and (not within or a == TERMINAL) for a, b in pairs]) & (values > 0)).any():
            raise self.table.error(circular, "the origin and the destination are the same. Remove the row")
        return {pair: value for pair, value in zip(pairs, values.tolist(), strict=True) if value or pair[0] != pair[1]}

    def riders(self, names: Sequence[str], given_by: str | None) -> dict[str, list[float]]:
        """These columns of riders; or none, if another table gives them."""
        if given_by is None:
            return {name: self.numbers(name).tolist() for name in names}
        if [name for name in names if self.find(name)]:  # each is looked for, so that none is left over
            warn(f"The riders in {self.table.source} are ignored, because they come from {given_by}.")
        return {}

    def build(self, make: Callable[..., Made], *leading: Sequence[Any], **named: Sequence[Any]) -> list[Made]:
        """An object for each row, from these columns as its arguments, once all are read. A fault names its row."""
        self.finish()
        made = []
        for row in range(len(self.table)):
            with located(self.table.place(row)):
                made.append(make(*(own[row] for own in leading), **{name: own[row] for name, own in named.items()}))
        return made

    def finish(self, others_expected: bool = False) -> None:
        """Other columns are ignored, but not in silence if one looks like an optional column, or like a quantity."""
        absent = [sibling for name in self._absent for sibling in units.siblings(name)]
        stems = {units.split(name)[0]: name for name in self._absent if units.split(name)[1]}
        for column in self.table.columns:
            plain = name_key(column)
            if plain in self._used:
                continue
            if plain in stems:
                raise DataError(f"{self.table.source}: column {column!r} has no unit. Name it like {stems[plain]!r}.")
            inside = [name for name in sorted(absent) if plain.endswith(f"_{name}") or name.endswith(f"_{plain}")]
            if near := difflib.get_close_matches(plain, absent, n=1, cutoff=0.8) or inside:
                warn(f"{self.table.source}: column {column!r} is ignored. Did you mean {near[0]!r}?")
            elif not others_expected and (units.split(plain)[1] or plain in _QUANTITIES):
                advice = f" The optional ones are {listing(sorted(self._absent))}." if self._absent else ""
                warn(f"{self.table.source}: column {column!r} is ignored, as this table has no such column.{advice}")


def _repeats(items: Sequence[object]) -> Bools:
    first: dict[object, int] = {}
    return np.array([first.setdefault(item, row) != row for row, item in enumerate(items)], dtype=bool)
