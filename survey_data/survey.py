"""A survey: a table of observed choices, and what its columns mean."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from survey_data.arrays import Floats, Ints
from survey_data.errors import DataError, DataWarning, expect
from survey_data.expressions import Expression
from survey_data.readers import TableSource, read_table
from survey_data.situations import Layout, Situations, find_alternatives
from survey_data.table import Table


@dataclass(frozen=True, eq=False)
class Choices:
    """A survey arranged for one set of alternatives."""

    situations: Situations
    chosen: Ints
    weights: Floats


@dataclass(frozen=True, eq=False, init=False)
class Survey:
    """Observed choices, wide (a row for each choice) or long (a row for each alternative of each choice).

    Args:
        data: A file, a data frame, or a table from `read_table`.
        choice: The column of the chosen alternative's name or code. In a long table it may instead mark the chosen
            row with 1, yes or true.
        keep: An expression; only rows where it is true are used.
        respondent: The column that tells people apart. Robust errors are then clustered by person.
        weight: A column or expression of sampling weights. They are used as they are, not rescaled.
        situation: In a long table, the column that tells choices apart.
        alternative: In a long table, the column of each row's alternative. One with no row is unavailable.
    """

    table: Table  # the rows that `keep` lets through
    choice: str
    layout: Layout
    weight: str | None
    rows_read: int

    def __init__(
        self,
        data: TableSource,
        *,
        choice: str,
        keep: str | None = None,
        respondent: str | None = None,
        weight: str | None = None,
        situation: str | None = None,
        alternative: str | None = None,
    ) -> None:
        texts = {"keep": keep, "respondent": respondent, "weight": weight, "situation": situation}
        expect(choice, str, "choice", '"chosen", the name of a column')
        for name, text in (texts | {"alternative": alternative}).items():
            expect(text, str | None, name, '"income > 50"' if name == "keep" else "the name of a column, in quotes")
        whole = read_table(data)
        for column in filter(None, (choice, respondent, situation, alternative)):
            whole.column(column)
        layout = Layout(situation, alternative, respondent)
        fields = {"table": kept_rows(whole, keep), "choice": choice, "layout": layout, "weight": weight}
        self.__dict__.update(fields, rows_read=len(whole))

    def with_table(self, table: Table, weight: str | None = None) -> "Survey":
        """The same survey on other rows, or with other columns and perhaps a new `weight` among them."""
        other = object.__new__(Survey)
        other.__dict__.update(self.__dict__, table=table, weight=weight or self.weight)
        return other

    def arrange(self, codes: Mapping[str, object]) -> Choices:
        """Check the answers against the alternatives. `codes` gives what the data call each one."""
        situations = self.layout.arrange(self.table, codes)
        return Choices(situations, self._chosen(situations), read_weights(situations, self.weight))

    def _chosen(self, situations: Situations) -> Ints:
        table = self.table
        if not situations.long:
            return find_alternatives(table, self.choice, situations.codes)
        marks = table.numbers_or_nan(self.choice)
        labels = table.categories(self.choice)[0]
        repeated = (labels == labels[situations.firsts][situations.situation_of]).all()
        if repeated and not (marks == marks[0]).all():  # the chosen alternative's name, on each row of its situation
            return find_alternatives(table, self.choice, situations.codes)[situations.firsts]

        marks = table.numbers(self.choice)
        if (odd := (marks != 0) & (marks != 1)).any():
            cause = f"column {self.choice!r} holds {marks[odd][0]:g}. Mark the chosen row with 1 and the others with 0"
            raise table.error(odd, cause)
        marked = np.where(situations.rows >= 0, marks[situations.rows], 0)
        counts = marked.sum(axis=0)
        if (counts > 1).any():
            raise situations.error(counts > 1, "more than one alternative is chosen. Mark exactly one")
        if (counts == 0).any():
            cause = "no alternative is chosen. Mark exactly one, and check that `keep` has not removed the chosen row"
            raise situations.error(counts == 0, cause)
        return marked.argmax(axis=0)


def kept_rows(table: Table, keep: str | None) -> Table:
    """The rows for which the expression `keep` is true."""
    if keep is None:
        return table
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        rows = Expression(keep, "`keep`").evaluate(table) != 0
    if not rows.any():
        advice = caught[0].message if caught else "Loosen it."
        raise DataError(f"`keep` ({keep}) leaves none of the {len(table):,} rows of {table.source}. {advice}")
    for each in caught:
        warnings.warn(each.message, stacklevel=3)
    return table.take(rows)


def read_weights(situations: Situations, weight: str | None) -> Floats:
    """One weight for each situation, from a column or an expression; all 1 if there is none."""
    if weight is None:
        return np.ones(len(situations))
    table = situations.table
    weights = Expression.or_column(weight, "`weight`", table).evaluate(table)
    if (negative := weights < 0).any():
        raise table.error(negative, f"the weight is {weights[negative][0]:g}. Weights cannot be negative")
    if not weights.any():
        raise DataError(f"{table.source}: every weight ({weight}) is zero. Check `weight`.")
    return situations.per_situation(weights, "the weight")
