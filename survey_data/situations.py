"""Wide and long tables seen the same way: choice situations, each with a row of data for each alternative.

In a wide table a row is a situation, and all the alternatives read that row. In a long table a row is one alternative
in one situation. If no column names the alternatives, a situation's rows stand for them in turn.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Ints, Texts, first_occurrences
from survey_data.cells import match_label
from survey_data.errors import DataError
from survey_data.sheet import Categories
from survey_data.table import Table

_NO_ROW = -1


@dataclass(frozen=True)
class Layout:
    """The columns that give a table its shape. Wide tables need none; long ones need `situation`.

    The last two say how the alternatives were sampled, if they were. `Survey` documents them.
    """

    situation: str | None = None
    alternative: str | None = None
    respondent: str | None = None
    sampling_probability: str | None = None
    times_drawn: str | None = None

    def __post_init__(self) -> None:
        if self.situation is None and self.alternative is not None:
            raise DataError(
                "A long table needs both `situation` and `alternative`, and a wide one neither. Give both or neither."
            )
        if self.times_drawn is not None and self.sampling_probability is None:
            raise DataError(
                "`times_drawn` needs `sampling_probability`, each alternative's chance in one draw. Add it."
            )

    @property
    def is_unlabelled(self) -> bool:
        """Whether the table is long, and no column names its alternatives."""
        return self.situation is not None and self.alternative is None

    def largest_set(self, table: Table) -> int:
        """The most rows that any situation has."""
        if self.situation is None:
            return 1
        respondents = table.ids(self.respondent) if self.respondent else None
        return int(np.bincount(self._number_situations(table, self.situation, respondents)[0]).max())

    def arrange(self, table: Table, codes: Mapping[str, object]) -> "Situations":
        """Group a table's rows into situations. `codes` gives, for each alternative's name, what the data call it."""
        respondents = table.ids(self.respondent) if self.respondent else None
        if self.situation is None:
            situation_of = first_rows = np.arange(len(table))
            index: pd.Index[Any] = table.index
            rows = np.broadcast_to(situation_of, (len(codes), len(table)))
        else:
            situation_of, index = self._number_situations(table, self.situation, respondents)
            if self.alternative is None:
                alternative_of = _places_in_situations(table, situation_of, len(codes))
            else:
                alternative_of = find_alternatives(table, self.alternative, codes)
            rows = np.full((len(codes), len(index)), _NO_ROW)
            rows[alternative_of, situation_of] = np.arange(len(table))
            if (overwritten := rows[alternative_of, situation_of] != np.arange(len(table))).any():
                first = int(np.argmax(overwritten))
                raise table.error(
                    overwritten,
                    f"{self.situation} {table.labels(self.situation)[first]} has more than one row for "
                    f"{list(codes)[alternative_of[first]]!r}. Remove the copy or, if situations are numbered afresh "
                    "for each person, set `respondent`",
                )
            first_rows = first_occurrences(situation_of)
        return Situations(
            table=table,
            layout=self,
            codes=dict(codes),
            rows=rows,
            situation_of=situation_of,
            first_rows=first_rows,
            index=index,
            respondent=respondents.codes[first_rows] if respondents else None,
            respondent_ids=respondents.texts if respondents else None,
        )

    def _number_situations(
        self, table: Table, column: str, respondents: Categories | None
    ) -> "tuple[Ints, pd.Index[Any]]":
        """Each row's situation, numbered from 0 in order of appearance, and each situation's label.

        Ids may start afresh for each respondent, so a situation is a pair of a respondent and an id. Its label is the
        id alone if that is enough to tell situations apart.
        """
        id_of, ids = table.ids(column)
        labels: pd.Index[Any] = pd.Index(ids, name=column)
        if respondents is None:
            return id_of, labels
        situation_of, pairs = pd.factorize(respondents.codes * len(ids) + id_of)
        pair_respondent, pair_id = np.divmod(pairs, len(ids))
        labels = labels[pair_id]
        if labels.is_unique:
            return situation_of, labels
        respondent_labels = pd.Index(respondents.texts[pair_respondent], name=self.respondent)
        return situation_of, pd.MultiIndex.from_arrays([respondent_labels, labels])


@dataclass(frozen=True, eq=False)
class Situations:
    """A table's rows, grouped by `Layout.arrange`. Situations and respondents are numbered in order of appearance."""

    table: Table
    layout: Layout
    codes: dict[str, object]  # for each alternative's name, what the data call it
    rows: Ints  # alternatives by situations: the table's row, or -1 where there is none
    situation_of: Ints  # for each row of the table, its situation
    first_rows: Ints  # for each situation, its first row in the table
    index: "pd.Index[Any]"  # for each situation, its label
    respondent: Ints | None  # for each situation, its respondent; None if the layout names none
    respondent_ids: Texts | None  # for each respondent, the id in the data

    def __len__(self) -> int:
        return len(self.first_rows)

    @property
    def long(self) -> bool:
        """Whether the table has a row for each alternative of each situation."""
        return self.layout.situation is not None

    @property
    def person(self) -> Ints:
        """Each situation's respondent. Where none are named, each situation counts as a different person."""
        return np.arange(len(self)) if self.respondent is None else self.respondent

    @property
    def people(self) -> "pd.Index[Any]":
        """Labels for the numbers in `person`."""
        return self.index if self.respondent_ids is None else pd.Index(self.respondent_ids, name=self.layout.respondent)

    @property
    def shared(self) -> Table:
        """One row for each situation, for what does not differ by alternative."""
        return self.table.take(self.first_rows) if self.long else self.table

    def take(self, positions: Ints) -> "Situations":
        """The situations at these positions, which may repeat. Each has rows of its own in the new table."""
        if self.long:
            old_rows = self.rows[:, positions].T  # situations by alternatives
            situation_of, alternative_of = np.nonzero(old_rows != _NO_ROW)
            table = self.table.take(old_rows[situation_of, alternative_of])
            rows = np.full((len(self.codes), len(positions)), _NO_ROW)
            rows[alternative_of, situation_of] = np.arange(len(table))
        else:
            table = self.table.take(positions)
            situation_of = np.arange(len(table))
            rows = np.broadcast_to(situation_of, (len(self.codes), len(table)))
        taken = replace(
            self,
            table=table,
            rows=rows,
            situation_of=situation_of,
            first_rows=first_occurrences(situation_of),
            index=self.index[positions],
        )
        if self.respondent is None or self.respondent_ids is None:
            return taken
        respondent, remaining = pd.factorize(self.respondent[positions])
        return replace(taken, respondent=respondent, respondent_ids=self.respondent_ids[remaining])

    def rows_of(self, alternative: int, where: Bools) -> Table:
        """The row that describes an alternative in each of the marked situations."""
        return self.table.take(self.rows[alternative][where] if self.long else where)

    def differs_within(self, values: Texts) -> Bools:
        """Given a value for each row of the table, the rows that differ from the first row of their situation."""
        return values != values[self.first_rows][self.situation_of]

    def per_situation(self, values: Texts, what: str) -> Texts:
        """Reduce one value a row to one a situation. They must agree; `what` names them in the error if not."""
        if not self.long:
            return values
        if (differs := self.differs_within(values)).any():
            raise self.table.error(differs, f"{what} differs between the rows of one situation. Make them agree")
        return values[self.first_rows]

    def error(self, situations: Bools | np.bool_, cause: str) -> DataError:
        """An error that names the first of the marked situations."""
        if self.layout.situation is not None:
            label = self.shared.labels(self.layout.situation)[np.argmax(situations)]
            cause = f"in {self.layout.situation} {label}, {cause}"
        return self.shared.error(situations, cause)


def _places_in_situations(table: Table, situation_of: Ints, most: int) -> Ints:
    """For each row, how many rows of its situation come before it."""
    places = pd.Series(situation_of).groupby(situation_of).cumcount().to_numpy().astype(np.intp)
    if (surplus := places >= most).any():
        cause = (
            f"a situation has more rows than the model's {most:,} alternatives. Name the `alternative` column, or "
            "leave `alternatives` out. If situations are numbered afresh for each person, set `respondent`"
        )
        raise table.error(surplus, cause)
    return places


def find_alternatives(table: Table, column: str, codes: Mapping[str, object]) -> Ints:
    """For each row, the position in `codes` of the alternative that a column names, by its code or else by its name."""
    code_labels = list(codes.values())
    labels = list(code_labels)
    alternative_of_label = list(range(len(codes)))
    for alternative, name in enumerate(codes):
        if match_label(name, code_labels) is None:  # a name that is also a code is read as the code
            labels.append(name)
            alternative_of_label.append(alternative)
    what = "an alternative's name or `code` (`keep` can leave such rows out)"
    return np.array(alternative_of_label)[table.lookup(column, labels, what)]
