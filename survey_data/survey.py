"""A survey: a table of observed choices, and what its columns mean."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Floats, Ints, first_occurrences
from survey_data.errors import DataError, DataWarning, expect, listing, suggestion
from survey_data.expressions import Expression
from survey_data.rankings import Ranking, ranking_of
from survey_data.readers import TableSource, read_table
from survey_data.situations import Layout, Situations, find_alternatives
from survey_data.table import Table

# In a wide table, each alternative's column or expression, or the columns that have the alternatives' names. In a long
# table, one column or expression.
ByAlternative = str | Sequence[str] | Mapping[str, str]

MAX_EXPANDED = 5_000_000  # answers that may be given a row each; more would take gigabytes

_WHOLE_TOLERANCE = 1e-6  # a share times a frequency misses a whole number by rounding
_SHARE_ROUNDING = 0.025  # how far from 1 five shares in whole percent can add up to by rounding alone
_PERCENT = 100
_EXPANDED_CHOICE = "chosen_alternative"  # the column of answers that counts are expanded into
_EXPANDED_RESPONDENT = "respondent_id"  # where one column was both the respondent and the situation


@dataclass(frozen=True, eq=False)
class Choices:
    """A survey arranged for one set of alternatives, as weighted single choices.

    A situation of the survey with counts or shares is here once for each alternative that was chosen in it.

    Attributes:
        situations: Those of the single choices.
        chosen: For each, the position of the chosen alternative.
        sampling_weights: For each, the weight of one answer.
        counts: For each, how many answers it stands for; or its share of one observation.
        source: For each, the position of its situation among the survey's own.
        are_shares: Whether the choices of one `source` make up one observation.
    """

    situations: Situations
    chosen: Ints
    sampling_weights: Floats
    counts: Floats
    source: Ints
    are_shares: bool = False

    @cached_property
    def weights(self) -> Floats:
        """Each choice's weight in the likelihood."""
        return self.sampling_weights * self.counts

    @property
    def observations(self) -> int:
        return round(self.counts.sum())

    @property
    def clusters(self) -> Ints | None:
        """For each choice, the respondent or row of shares that was sampled. None if every answer is independent."""
        if self.situations.respondent is None and self.are_shares:
            return pd.factorize(self.source)[0]
        return self.situations.respondent


def _is_fractional(values: Floats) -> Bools:
    return np.abs(values - values.round()) > _WHOLE_TOLERANCE


def _read_amounts(table: Table, text: str, key: str) -> Floats:
    """A column or expression of the argument `key`. Only shares may be fractions, and nothing may be negative."""
    values = Expression.or_column(text, f"`{key}`", table).evaluate(table)
    if (negative := values < 0).any():
        raise table.error(negative, f"`{key}` ({text}) is {values[negative][0]:g}. Give 0 or more")
    if key == "shares":
        return values
    if (fractional := _is_fractional(values)).any():
        remedy = "`weight`" if key == "frequency" else "`shares`, with their total as `weight`"
        raise table.error(
            fractional,
            f"`{key}` ({text}) is {values[fractional][0]:g}, which is not a whole number of answers. Give figures that "
            f"were expanded from a sample as {remedy}",
        )
    return values.round()


@dataclass(frozen=True)
class Tally:
    """Where a table has the count or the share of each alternative.

    Attributes:
        key: "counts" or "shares".
        columns: In a wide table, each alternative's column or expression. In a long table, the one for every row.
    """

    key: str
    columns: str | Mapping[str, str]

    @classmethod
    def of(cls, key: str, given: ByAlternative, is_long: bool) -> "Tally":
        """From the argument of `Survey` that is named `key`."""
        example = '{"bus": "n_bus", "car": "n_car"}'
        expect(given, str | list | tuple | Mapping, key, example)
        if isinstance(given, str) != is_long:
            advice = "the one column that each alternative's row has" if is_long else f"a column for each, as {example}"
            raise DataError(f"`{key}` does not suit a {'long' if is_long else 'wide'} table. Give {advice}.")
        if isinstance(given, str):
            return cls(key, given)
        columns = dict(given) if isinstance(given, Mapping) else {name: name for name in given}
        for text in columns.values():
            expect(text, str, key, example)
        return cls(key, {str(name): text for name, text in columns.items()})

    def row_totals(self, table: Table) -> Floats:
        """For each row of the table, the sum of its figures."""
        texts = [self.columns] if isinstance(self.columns, str) else self.columns.values()
        return sum((_read_amounts(table, text, self.key) for text in texts), np.zeros(len(table)))

    def read(self, situations: Situations) -> Floats:
        """Alternatives by situations. Shares are scaled to add up to exactly 1."""
        table = situations.table
        if isinstance(self.columns, str):
            amounts = np.where(situations.rows >= 0, _read_amounts(table, self.columns, self.key)[situations.rows], 0.0)
        else:
            for name in self.columns:
                if name not in situations.codes:
                    advice = suggestion(name, situations.codes)
                    raise DataError(f"`{self.key}` names {name!r}, which is not an alternative. {advice}")
            if lacking := [name for name in situations.codes if name not in self.columns]:
                raise DataError(f"`{self.key}` has no column for {listing(lacking)}. Give one, if only '0'.")
            amounts = np.array([_read_amounts(table, self.columns[name], self.key) for name in situations.codes])
        return _scaled_to_one(amounts, situations) if self.key == "shares" else amounts


def _scaled_to_one(shares: Floats, situations: Situations) -> Floats:
    totals = shares.sum(axis=0)
    whole = _PERCENT if abs(np.median(totals) / _PERCENT - 1) <= _SHARE_ROUNDING else 1
    if (is_off := np.abs(totals / whole - 1) > _SHARE_ROUNDING).any():
        raise situations.error(
            is_off,
            f"the shares add up to {totals[is_off][0]:g}, not {whole}. Divide them by their sum, or give numbers of "
            "answers as `counts`",
        )
    return shares / totals


@dataclass(frozen=True, eq=False, init=False)
class Survey:
    """Observed choices, wide (a row for each choice) or long (a row for each alternative of each choice).

    A row may stand for several answers, by a `frequency` or by `counts`. Results are then those of a table with a row
    for each answer. Trips that were expanded from a sample are not answers: give them as `shares` with a `weight`.

    The answers and the weights are checked when a model is fitted, as only the model knows the alternatives.

    Args:
        data: A file, a data frame, or a table from `read_table`.
        choice: The column of the chosen alternative's name or code. In a long table it may instead mark the chosen
            row with 1, yes or true. Give this, `counts`, `shares`, `ranks` or `best`.
        keep: An expression; only rows where it is true are used.
        respondent: The column that tells people apart. Robust errors are then clustered by person.
        weight: A column or expression of sampling weights. They are used as they are, not rescaled.
        situation: In a long table, the column that tells choices apart.
        alternative: In a long table, the column of each row's alternative. One with no row is unavailable.
            Leave it out if the alternatives have no names, and share one utility.
        frequency: A column or expression of how many identical answers a row stands for, in whole numbers. With
            `respondent`, that one person gave them all. With `shares`, it is the number of answers that they divide.
        counts: How many chose each alternative, in whole numbers. In a wide table, each alternative's column or
            expression, or a list of columns that have the alternatives' names. In a long table, one column.
        shares: Like `counts`, but adding up to 1 or 100. Without `frequency`, a situation is one observation
            (fractional logit), and robust errors are clustered by it.
        ranks: Each alternative's rank, from 1 for the best, in columns given as for `counts`. A blank or 0 is below all
            that are ranked. A ranking is one observation, and robust errors are clustered by it.
        best: The column of the best alternative, or the columns of the first, the second and so on. They are read like
            `choice`, but all except the first may be blank.
        worst: With `best`, the column of the worst alternative, or those of the worst, the second worst and so on.
        sampling_probability: If each choice set is a sample of the alternatives, a column or expression of each one's
            probability of being drawn. The fit then has McFadden's correction. In a wide table, it may hold ``{alt}``.
        times_drawn: If they were drawn with replacement, how often each came up. Being chosen counts as once.

    Attributes:
        table: The rows that `keep` lets through.
        choice: The name of the column of answers; None if they are given in another way.
        layout: The names of the `situation`, `alternative` and `respondent` columns.
        weight: The column or expression of sampling weights, or None for equal weights.
        frequency: The column or expression of frequencies, or None if each row counts once.
        tally: Where the counts or shares are; None with `choice`.
        ranking: Where the ranks, or the best and the worst, are; None for other answers.
        rows_read: How many rows the data had before `keep`.

    Raises:
        InputError: A column's name or an expression is not given as text.
        DataError: The data cannot be read or lack a named column, `keep` leaves no row, `alternative` is given
            without `situation`,
            or not exactly one of `choice`, `counts`, `shares`, `ranks` and `best`.
        ExpressionError: `keep` is malformed, or names something that is not a column.

    Example:
        >>> import pandas as pd
        >>> answers = pd.DataFrame({"id": [1, 1, 2], "age": [30, 30, 15], "mode": ["bus", "car", "bus"]})
        >>> survey = Survey(answers, choice="mode", respondent="id", keep="age >= 18")
        >>> len(survey.table), survey.rows_read
        (2, 3)
    """

    table: Table
    choice: str | None
    layout: Layout
    weight: str | None
    frequency: str | None
    tally: Tally | None
    ranking: Ranking | None
    rows_read: int

    def __init__(
        self,
        data: TableSource,
        *,
        choice: str | None = None,
        keep: str | None = None,
        respondent: str | None = None,
        weight: str | None = None,
        situation: str | None = None,
        alternative: str | None = None,
        frequency: str | None = None,
        counts: ByAlternative | None = None,
        shares: ByAlternative | None = None,
        ranks: ByAlternative | None = None,
        best: str | Sequence[str] | None = None,
        worst: str | Sequence[str] | None = None,
        sampling_probability: str | None = None,
        times_drawn: str | None = None,
    ) -> None:
        expect(choice, str | None, "choice", '"chosen", the name of a column')
        expect(frequency, str | None, "frequency", '"n", the name of a column')
        tallies = {key: given for key, given in (("counts", counts), ("shares", shares)) if given is not None}
        ranking = ranking_of(ranks, best, worst, situation is not None)
        if len(tallies) + sum(given is not None for given in (choice, ranks, best)) != 1:
            raise DataError(
                "A survey's answers are in `choice`, `counts`, `shares`, `ranks` or `best`. Give exactly one of them."
            )
        if ranking and sampling_probability is not None:
            raise DataError(
                "The correction for sampled alternatives holds for single choices. Give the best as `choice`."
            )
        expect(keep, str | None, "keep", '"income > 50"')
        optional = {"respondent": respondent, "weight": weight, "situation": situation, "alternative": alternative}
        optional |= {"sampling_probability": sampling_probability, "times_drawn": times_drawn}
        for argument, value in optional.items():
            expect(value, str | None, argument, "the name of a column, in quotes")
        all_rows = read_table(data)
        for column in (choice, respondent, situation, alternative):
            if column:
                all_rows.column(column)  # raises if there is none

        # The class is frozen, so that a fit can keep its survey.
        object.__setattr__(
            self, "layout", Layout(situation, alternative, respondent, sampling_probability, times_drawn)
        )
        object.__setattr__(self, "table", kept_rows(all_rows, keep))
        object.__setattr__(self, "choice", choice)
        object.__setattr__(self, "weight", weight)
        object.__setattr__(self, "frequency", frequency)
        tally = next((Tally.of(key, given, situation is not None) for key, given in tallies.items()), None)
        object.__setattr__(self, "tally", tally)
        object.__setattr__(self, "ranking", ranking)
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
        source = np.arange(len(situations))
        if self.tally:
            amounts = self.tally.read(situations)
            source, chosen = np.nonzero(amounts.T)
            counts = amounts[chosen, source]
        elif self.ranking:  # its first choices; a fit reads the rest
            chosen = self.ranking.read(situations).alternatives[0]
            counts = np.ones(len(situations))
        else:
            chosen = _chosen_alternatives(situations, str(self.choice))
            counts = np.ones(len(situations))
        weights = read_weights(situations, self.weight)
        if not self.is_grouped:
            return Choices(situations, chosen, weights, counts, source)

        if self.frequency is not None:
            frequencies = _read_amounts(self.table, self.frequency, "frequency")
            counts = counts * situations.per_situation(frequencies, "the frequency")[source]
        given = counts > 0
        source, chosen, counts = source[given], chosen[given], counts[given]
        if not weights[source].any():
            raise DataError(f"{self.table.source} has no answers. Check the counts, frequencies and weights.")
        return Choices(situations.take(source), chosen, weights[source], counts, source, self.has_only_shares)

    @property
    def is_grouped(self) -> bool:
        """Whether a situation may hold anything but one answer."""
        return self.frequency is not None or self.tally is not None

    @property
    def has_only_shares(self) -> bool:
        """Whether the answers are shares of unknown numbers of people."""
        return self.tally is not None and self.tally.key == "shares" and self.frequency is None

    def sizes(self, group_of_row: Ints) -> Floats:
        """The observations in each situation, given each row's situation numbered from 0. No answer is checked."""
        sizes = np.ones(group_of_row.max() + 1)
        if self.tally and self.tally.key == "counts":
            sizes = np.bincount(group_of_row, self.tally.row_totals(self.table)).astype(float)
        if self.frequency is not None:
            sizes *= _read_amounts(self.table, self.frequency, "frequency")[first_occurrences(group_of_row)]
        return sizes

    def expanded(self, codes: Mapping[str, object], purpose: str) -> "Survey":
        """The same survey with a situation for each answer. An error says that `purpose` needs it so."""
        if not self.is_grouped:
            return self
        need = f"{purpose} needs each person's answer"
        if self.has_only_shares:
            raise DataError(f"{need}, which `shares` do not give. Give `counts`, or each row's size as `frequency`.")
        choices = self.arrange(codes)
        if (fractional := _is_fractional(choices.counts)).any():
            cause = f"a share times the frequency is {choices.counts[fractional][0]:g}. {need}, so give whole `counts`"
            raise choices.situations.error(fractional, cause)
        if choices.observations > MAX_EXPANDED:
            raise DataError(
                f"{need}, and {self.table.source} has {choices.observations:,}; the limit is {MAX_EXPANDED:,}. Use a "
                "sample of them."
            )
        repeated = np.repeat(np.arange(len(choices.counts)), choices.counts.round().astype(int))
        situations = choices.situations.take(repeated)
        labels = np.array([str(code) for code in codes.values()], dtype=object)
        choice = self.choice or _EXPANDED_CHOICE
        columns = {choice: labels[choices.chosen[repeated]][situations.situation_of]}
        layout, table = self.layout, situations.table
        if layout.is_unlabelled:
            chosen_rows = situations.rows[choices.chosen[repeated], np.arange(len(situations))]
            columns[choice] = np.isin(np.arange(len(table)), chosen_rows).astype(float)
        if layout.situation:  # copies must be told apart
            columns[layout.situation] = situations.situation_of + 1.0
            if layout.respondent and table.column(layout.respondent) == table.column(layout.situation):
                columns[_EXPANDED_RESPONDENT] = table.labels(layout.respondent)
                layout = replace(layout, respondent=_EXPANDED_RESPONDENT)
        survey = self.with_table(table.with_columns(columns))
        for name, value in (("choice", choice), ("layout", layout), ("frequency", None), ("tally", None)):
            object.__setattr__(survey, name, value)
        return survey


def _chosen_alternatives(situations: Situations, column: str) -> Ints:
    if situations.layout.is_unlabelled or (situations.long and not _names_the_choice(situations, column)):
        return _marked_alternatives(situations, column)
    return find_alternatives(situations.table, column, situations.codes)[situations.first_rows]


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
