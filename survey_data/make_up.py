"""The make-up of a sample: its respondents, counted by the categories of each trait."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from survey_data.arrays import Ints, first_occurrences
from survey_data.cells import Spellings
from survey_data.table import Table

_MAX_CATEGORIES = 12  # a column with more is no trait to tabulate, though it may have a mean
_MAX_MISSING_SHARE = 0.5  # a column that most people left blank is a question of one block, not a trait


def tabulate_traits(table: Table, person_of: Ints, traits: Sequence[str] | None, choice: str) -> pd.DataFrame:
    """Count respondents by trait.

    Args:
        table: The survey's rows.
        person_of: Each row's respondent, numbered from 0 in order of appearance.
        traits: The columns to tabulate, or None for those that look like traits.
        choice: The column of answers, which is never taken for a trait.

    Returns:
        The `respondents` and their `share`, indexed by trait and category. A numeric trait with many values has one
        row, whose category gives its mean.
    """
    sample = _Sample(table, person_of)
    if traits is None:
        traits = sample.likely_traits(choice)
    rows = [(trait, category, count) for trait in traits for category, count in sample.summary(trait).items()]
    counts = pd.DataFrame(rows, columns=["trait", "category", "respondents"]).set_index(["trait", "category"])
    return counts.assign(share=counts["respondents"] / len(sample.respondents))


@dataclass(frozen=True, eq=False)
class _Sample:
    table: Table
    person_of: Ints

    @cached_property
    def first_rows(self) -> Ints:
        return first_occurrences(self.person_of)

    @cached_property
    def respondents(self) -> Table:
        """One row for each respondent: the first."""
        return self.table.take(self.first_rows)

    def likely_traits(self, choice: str) -> list[str]:
        """The columns of a few categories that never change within a respondent."""
        if len(self.respondents) == len(self.table):  # with one row each, a trait looks like any other column
            return []
        unique_names = [name for name in self.table.columns if self.table.sheet.names.count(name) <= 1]
        return [name for name in unique_names if name != choice and self._looks_like_trait(name)]

    def _looks_like_trait(self, name: str) -> bool:
        codes = self.table.group_codes(name)
        if (codes != codes[self.first_rows][self.person_of]).any():
            return False
        mostly_answered = self.respondents.missing(name).mean() < _MAX_MISSING_SHARE
        return mostly_answered and 1 < len(np.unique(np.where(self.table.missing(name), -1, codes))) <= _MAX_CATEGORIES

    def _counts(self, name: str) -> "pd.Series[int]":
        """Respondents by category."""
        codes, labels = self.table.labelled_categories(name)
        categories = np.where(self.respondents.missing(name), "(missing)", labels[codes[self.first_rows]])
        unified = Spellings().unify(categories.tolist(), f"{self.table.source}, column {name!r}")
        return pd.Series(unified).value_counts()

    def summary(self, name: str) -> dict[str, int]:
        """Respondents by category, in order; or for a number of many values, by its mean as the one category."""
        counts = self._counts(name)
        answered = ~self.respondents.missing(name)
        if len(counts) > _MAX_CATEGORIES and np.isfinite(self.respondents.numbers_or_nan(name)[answered]).all():
            mean = self.respondents.take(answered).numbers(name).mean()
            return {f"mean {mean:.4g}": int(answered.sum())}
        return {str(category): int(count) for category, count in counts.sort_index().items()}
