"""How a survey's rows were weighted. A fitted model keeps this, and weights any table that has the same columns."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from demand.errors import ModelWarning
from survey_data import DataError, InputError, Survey, Table
from survey_data.arrays import Floats
from survey_data.derivation import derive, required_steps
from survey_data.expressions import Expression
from survey_data.situations import Situations
from survey_data.survey import read_weights
from survey_data.table import Derivation

_USERS_FRAME = 6  # of a warning: it passes through two methods here, two that read the table, and the model's method


@dataclass(frozen=True)
class Weighting:
    """The columns or expressions by which a survey's situations count. Its fields are part of a saved model.

    Attributes:
        weight: The sampling weight.
        frequency: How many answers a row stands for.
        counts: How many chose each alternative. A situation counts as their sum.
        derivation: How the columns of those three were recoded and defined.
        is_lost: Whether the fit had weights, but was saved in a format that did not name them.
    """

    weight: str | None = None
    frequency: str | None = None
    counts: tuple[str, ...] = ()
    derivation: Derivation = field(default_factory=Derivation)
    is_lost: bool = False

    @classmethod
    def of(cls, survey: Survey) -> "Weighting":
        counts: tuple[str, ...] = ()
        if survey.tally and survey.tally.key == "counts":
            given = survey.tally.columns
            counts = (given,) if isinstance(given, str) else tuple(given.values())
        texts = [text for text in (survey.weight, survey.frequency, *counts) if text]
        columns = [name for text in texts for name in _columns(text, survey.table)]
        return cls(survey.weight, survey.frequency, counts, required_steps(survey.table.derivation, columns).derivation)

    def read(self, situations: Situations, survey: Survey | None, weight: str | None) -> Floats:
        """Each situation's weight. A `weight` that is given comes first, then any `survey`'s own, then these."""
        given = weight or (survey.weight if survey else None)
        weights = read_weights(situations, given) if given else self._sampling_weights(situations)
        if survey and survey.is_grouped:
            weights = weights * survey.sizes(situations.situation_of)
        elif not survey and not given:
            weights = weights * self._sizes(situations)
        if not weights.any():
            raise DataError(f"{situations.table.source} has no answers. Check the counts, frequencies and weights.")
        return weights

    def _sampling_weights(self, situations: Situations) -> Floats:
        """The fit's weights or, with a warning if the table cannot give them, ones."""
        problem = "the saved model does not name them." if self.is_lost else ""
        if self.weight:
            try:
                table = derive(situations.table, self.derivation)
                if all(map(table.has, _columns(self.weight, table))):
                    return situations.per_situation(_amounts(self.weight, table), "the weight")
                problem = f"{table.source} lacks them ({self.weight})."
            except InputError as error:
                problem = f"they cannot be read. {error}"
        if problem:
            message = (
                f"The model was fitted with weights, but every row counts alike here: {problem} Name the weights in "
                "`weight` (--weight on the command line), or give 1 there if the rows do count alike."
            )
            warnings.warn(message, ModelWarning, stacklevel=_USERS_FRAME)
        return np.ones(len(situations))

    def _sizes(self, situations: Situations) -> Floats:
        """The answers in each situation. In a table without frequencies or counts, each is one."""
        sizes = np.ones(len(situations))
        if not (self.frequency or self.counts):
            return sizes
        table = derive(situations.table, self.derivation)
        if self.frequency and all(map(table.has, _columns(self.frequency, table))):
            sizes = sizes * situations.per_situation(_amounts(self.frequency, table), "the frequency")
        if self.counts and all(table.has(name) for text in self.counts for name in _columns(text, table)):
            row_totals = np.sum([_amounts(text, table) for text in self.counts], axis=0)
            sizes = sizes * np.bincount(situations.situation_of, row_totals)
        return sizes


def _columns(text: str, table: Table) -> tuple[str, ...]:
    try:
        return Expression.or_column(text, "the weight", table).names
    except InputError:  # the odd name of a column that this table lacks
        return (text,)


def _amounts(text: str, table: Table) -> Floats:
    values = Expression.or_column(text, "the fit's weight", table).evaluate(table)
    if (negative := values < 0).any():
        raise table.error(negative, f"the fit's weight ({text}) is {values[negative][0]:g}. Give 0 or more")
    return values
