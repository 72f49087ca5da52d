"""Wide and long tables seen the same way: choice situations, each with a row of data for each alternative."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Ints, Texts
from survey_data.cells import match_label
from survey_data.errors import DataError
from survey_data.table import Table


@dataclass(frozen=True)
class Layout:
    """The columns that give a table its shape. Wide tables need none; long ones need the first two."""

    situation: str | None = None
    alternative: str | None = None
    respondent: str | None = None

    def __post_init__(self) -> None:
        if (self.situation is None) != (self.alternative is None):
            raise DataError(
                "A long table needs both `situation` and `alternative`, and a wide one neither. Give both or neither."
            )

    def arrange(self, table: Table, codes: Mapping[str, object]) -> "Situations":
        """Group a table's rows. `codes` gives, for each alternative's name, what the data call it."""
        people = table.ids(self.respondent) if self.respondent else None
        if self.situation is None or self.alternative is None:
            every = np.arange(len(table))
            rows = np.broadcast_to(every, (len(codes), len(table)))
            return Situations(table, self, dict(codes), rows, every, every, table.index, *(people or (None, None)))

        situation_of, labels = table.ids(self.situation)
        index: pd.Index[Any] = pd.Index(labels, name=self.situation)
        if people:  # so that situations may be numbered afresh for each respondent
            situation_of, pairs = pd.factorize(people[0] * len(labels) + situation_of)
            index = index[pairs % len(labels)]
            if not index.is_unique:
                who = pd.Index(people[1][pairs // len(labels)], name=self.respondent)
                index = pd.MultiIndex.from_arrays([who, index])
        alternative_of = find_alternatives(table, self.alternative, codes)
        rows = np.full((len(codes), len(index)), -1)
        rows[alternative_of, situation_of] = np.arange(len(table))
        if (repeated := rows[alternative_of, situation_of] != np.arange(len(table))).any():
            first = int(np.argmax(repeated))
            raise table.error(
                repeated,
                f"{self.situation} {table.labels(self.situation)[first]} has more than one row for "
                f"{list(codes)[alternative_of[first]]!r}. Remove the copy or, if situations are numbered afresh for "
                "each person, set `respondent`",
            )
        firsts = np.unique(situation_of, return_index=True)[1]
        person, ids = (people[0][firsts], people[1]) if people else (None, None)
        return Situations(table, self, dict(codes), rows, situation_of, firsts, index, person, ids)


@dataclass(frozen=True, eq=False)
class Situations:
    table: Table
    layout: Layout
    codes: dict[str, object]
    rows: Ints  # alternatives by situations: the table's row, or -1 where there is none
    situation_of: Ints  # for each row of the table
    firsts: Ints  # for each situation, its first row
    index: "pd.Index[Any]"
    respondent: Ints | None  # for each situation, numbered from 0 in order of appearance
    respondent_ids: Texts | None

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def long(self) -> bool:
        return self.layout.situation is not None

    @property
    def person(self) -> Ints:
        """Each situation's respondent. Where none are named, each situation is a person of its own."""
        return np.arange(len(self)) if self.respondent is None else self.respondent

    @property
    def people(self) -> "pd.Index[Any]":
        """Labels for the numbers in `person`."""
        return self.index if self.respondent_ids is None else pd.Index(self.respondent_ids, name=self.layout.respondent)

    @property
    def shared(self) -> Table:
        """One row for each situation, for what does not differ by alternative."""
        return self.table.take(self.firsts) if self.long else self.table

    def rows_of(self, alternative: int, where: Bools) -> Table:
        """An alternative's own row in each of the marked situations."""
        return self.table.take(self.rows[alternative][where] if self.long else where)

    def per_situation(self, values: Texts, what: str) -> Texts:
        """Reduce one value a row to one a situation, where they agree."""
        if not self.long:
            return values
        if (differs := values != values[self.firsts][self.situation_of]).any():
            raise self.table.error(differs, f"{what} differs between the rows of one situation. Make them agree")
        return values[self.firsts]

    def error(self, situations: Bools | np.bool_, cause: str) -> DataError:
        """An error that names the first of the marked situations."""
        if self.layout.situation is not None:
            label = self.shared.labels(self.layout.situation)[np.argmax(situations)]
            cause = f"in {self.layout.situation} {label}, {cause}"
        return self.shared.error(situations, cause)


def find_alternatives(table: Table, column: str, codes: Mapping[str, object]) -> Ints:
    """Which alternative each row of a column names, by its code or else by its name."""
    known = list(codes.values())
    spare = [(position, name) for position, name in enumerate(codes) if match_label(name, known) is None]
    owners = np.array([*range(len(known)), *(position for position, _ in spare)])
    what = "an alternative's name or `code` (`keep` can leave such rows out)"
    return owners[table.lookup(column, [*known, *(name for _, name in spare)], what)]
