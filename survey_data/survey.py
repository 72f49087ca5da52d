"""A survey: a table of observed choices, and what its columns mean."""

import copy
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
    chosen: Ints  # for each situation, the position of the chosen alternative
    weights: Floats  # for each situation


@dataclass(frozen=True, eq=False, init=False)
class Survey:
    """Observed choices, wide (a row for each choice) or long (a row for each alternative of each choice).

    The answers and the weights are checked when a model is fitted, as only the model knows the alternatives.

    Args:
        data: A file, a data frame, or a table from `read_table`.
        choice: The column of the chosen alternative's name or code. In a long table it may instead mark the chosen
            row with 1, yes or true.
        keep: An expression; only rows where it is true are used.
        respondent: The column that tells people apart. Robust errors are then clustered by person.
        weight: A column or expression of sampling weights. They are used as they are, not rescaled.
        situation: In a long table, the column that tells choices apart.
        alternative: In a long table, the column of each row's alternative. One with no row is unavailable.

    Attributes:
        table: The rows that `keep` lets through.
        choice: The name of the column of answers.
        layout: The names of the `situation`, `alternative` and `respondent` columns.
        weight: The column or expression of sampling weights, or None for equal weights.
        rows_read: How many rows the data had before `keep`.

    Raises:
        InputError: A column's name or an expression is not given as text.
        DataError: The data cannot be read or lack a named column, `keep` leaves no row, or only one of `situation`
            and `alternative` is given.
        ExpressionError: `keep` is malformed, or names something that is not a column.

    Example:
        >>> import pandas as pd
        >>> answers = pd.DataFrame({"id": [1, 1, 2], "age": [30, 30, 15], "mode": ["bus", "car", "bus"]})
        >>> survey = Survey(answers, choice="mode", respondent="id", keep="age >= 18")
        >>> len(survey.table), survey.rows_read
        (2, 3)
    """

    table: Table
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
        expect(choice, str, "choice", '"chosen", the name of a column')
        expect(keep, str | None, "keep", '"income > 50"')
        optional = {"respondent": respondent, "weight": weight, "situation": situation, "alternative": alternative}
        for argument, value in optional.items():
            expect(value, str | None, argument, "the name of a column, in quotes")
        all_rows = read_table(data)
        for column in (choice, respondent, situation, alternative):
            if column:
                all_rows.column(column)  # raises if there is none

        # The class is frozen, so that a fit can keep its survey.
        object.__setattr__(self, "layout", Layout(situation, alternative, respondent))
        object.__setattr__(self, "table", kept_rows(all_rows, keep))
        object.__setattr__(self, "choice", choice)
        object.__setattr__(self, "weight", weight)
        object.__setattr__(self, "rows_read", len(all_rows))

    def with_table(self, table: Table, weight: str | None = None) -> "Survey":
        """The same survey on other rows, or with other columns and perhaps a new `weight` among them."""
        changed = copy.copy(self)
        object.__setattr__(changed, "table", table)
        object.__setattr__(changed, "weight", weight or self.weight)
        return changed

    def arrange(self, codes: Mapping[str, object]) -> Choices:
        """Check the answers against the alternatives. `codes` gives what the data call each one."""
        situations = self.layout.arrange(self.table, codes)
        if not situations.long:
            chosen = find_alternatives(self.table, self.choice, codes)
        elif _names_the_choice(situations, self.choice):
            chosen = find_alternatives(self.table, self.choice, codes)[situations.first_rows]
        else:
            chosen = _marked_alternatives(situations, self.choice)
        return Choices(situations, chosen, read_weights(situations, self.weight))


def _names_the_choice(situations: Situations, column: str) -> bool:
    """Whether a long table's column names the chosen alternative on each row of a situation, and does not mark one.

    A column with one number throughout is taken as marks, so that it is refused for marking all rows or none.
    """
    numbers = situations.table.numbers_or_nan(column)
    varies_within = situations.differs_within(situations.table.group_codes(column)).any()
    is_one_number = (numbers == numbers[0]).all()
    return not (varies_within or is_one_number)


def _marked_alternatives(situations: Situations, column: str) -> Ints:
    """For each situation of a long table, the one alternative whose row has 1 in the column."""
    table = situations.table
    marks = table.numbers(column)
    if (invalid := (marks != 0) & (marks != 1)).any():
        cause = f"column {column!r} holds {marks[invalid][0]:g}. Mark the chosen row with 1 and the others with 0"
        raise table.error(invalid, cause)
    marked = np.where(situations.rows >= 0, marks[situations.rows], 0)  # alternatives by situations
    counts = marked.sum(axis=0)
    if (counts > 1).any():
        raise situations.error(counts > 1, "more than one alternative is chosen. Mark exactly one")
    if (counts == 0).any():
        cause = "no alternative is chosen. Mark exactly one, and check that `keep` has not removed the chosen row"
        raise situations.error(counts == 0, cause)
    return marked.argmax(axis=0)


def kept_rows(table: Table, keep: str | None) -> Table:
    """The rows for which the expression `keep` is true. It is an error if there are none."""
    if keep is None:
        return table
    # A warning, such as of a misspelt label, is held back: if no row is left, it is the likely cause.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        kept = Expression(keep, "`keep`").evaluate(table) != 0
    if not kept.any():
        advice = caught[0].message if caught else "Loosen it."
        raise DataError(f"`keep` ({keep}) leaves none of the {len(table):,} rows of {table.source}. {advice}")
    for warning in caught:
        warnings.warn(warning.message, stacklevel=3)
    return table.take(kept)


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
