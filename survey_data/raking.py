"""Weights that bring a sample to known margins, by iterative proportional fitting (Deming and Stephan 1940).

Given starting weights d_i for n respondents, and a target share t_kc for each category c of each trait k, it finds

    min  sum_i w_i log(w_i / d_i)    subject to    sum of w_i over the respondents in category c of k  =  n t_kc.

Each step takes one trait, and multiplies the weights in each of its categories by the target over their present sum.
The steps converge if any positive weights meet all the margins. They keep the sample's odds ratios between traits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survey_data.arrays import Floats, Ints, first_occurrences
from survey_data.cells import label_key
from survey_data.errors import DataError, listing, warn_data
from survey_data.expressions import Expression
from survey_data.survey import Survey
from survey_data.table import Table

WEIGHT = "raked_weight"  # the column that holds the result

_MAX_SWEEPS = 2000  # through all the traits; margins that are not met by then are taken to conflict
_TOLERANCE = 1e-10  # on each category's relative gap from its target
_HEAVY_WEIGHT = 5.0  # times the mean: a usual point at which to trim survey weights
_SHARE_ROUNDING = 0.015  # how far from 1 published shares may add up to by rounding alone


@dataclass(frozen=True)
class Raking:
    """The result of `rake`.

    Attributes:
        survey: The survey with its new weights, in the column `raked_weight`. They average 1 over respondents.
        margins: For each trait and category, its share of the respondents, from 0 to 1, before raking
            (`sample_share`) and after (`weighted_share`).
        effective_respondents: The size of an unweighted sample that would be as precise: (sum w)^2 / sum w^2
            (Kish 1965).
    """

    survey: Survey
    margins: pd.DataFrame
    effective_respondents: float


@dataclass(frozen=True, eq=False)
class _Margin:
    """One trait's target, and where each respondent stands in it."""

    trait: str
    labels: list[object]  # of its categories
    target_shares: Floats  # by category, adding up to 1
    category_of: Ints  # by respondent

    def totals(self, weights: Floats) -> Floats:
        """The sum of the respondents' weights in each category."""
        return np.bincount(self.category_of, weights, len(self.labels)).astype(float)


def rake(survey: Survey, margins: Mapping[str, Mapping[Any, float]]) -> Raking:
    """Weight respondents so that each column's categories have these counts or shares, from any earlier weights.

    The method is iterative proportional fitting. It corrects the sample only in the traits that are given, and rare
    categories get large weights, which cost precision: see `effective_respondents`. A `DataWarning` says when a
    weight passes 5 times the mean, or when a column's shares do not add up to 1.

    Args:
        survey: The survey. If it names no respondents, each choice is weighted as one.
        margins: For each column, the population's count or share in each category. Each column's are scaled to add
            up to 1. A column must be the same in all of a respondent's rows.

    Returns:
        The weighted `survey`, the `margins` before and after, and the `effective_respondents`.

    Raises:
        DataError: A cell is not among its column's categories or differs within a respondent; a category has no
            respondents or no share; a starting weight is negative; or no weights meet all the margins together.

    Example:
        >>> import pandas as pd
        >>> survey = Survey(pd.DataFrame({"sex": ["f", "m", "m", "m"], "mode": "bus"}), choice="mode")
        >>> raked = rake(survey, {"sex": {"f": 0.5, "m": 0.5}})
        >>> raked.survey.table.numbers("raked_weight").round(2).tolist()
        [2.0, 0.67, 0.67, 0.67]
        >>> round(raked.effective_respondents, 2)
        3.0
    """
    table = survey.table
    id_column = survey.layout.respondent or survey.layout.situation
    person_of = table.ids(id_column).codes if id_column else np.arange(len(table))
    row_weights = Expression.or_column(survey.weight or "1", "`weight`", table).evaluate(table)
    given = row_weights[first_occurrences(person_of)]
    if (negative := row_weights < 0).any():
        cause = f"the weight is {row_weights[negative][0]:g}. Give weights of 0 or more, or leave the row out"
        raise table.error(negative, cause)
    sizes = survey.sizes(person_of)  # how many people each stands for
    if survey.layout.respondent and survey.is_grouped:  # one person, unless they gave no answer
        sizes = (np.bincount(person_of, survey.sizes(np.arange(len(table)))) > 0).astype(float)
    if not given @ sizes:
        raise DataError(f"{table.source}: every respondent's weight is 0. Check `weight`.")
    start = sizes * given / np.average(given, weights=sizes)

    targets = [_read_margin(table, trait, shares, person_of, start) for trait, shares in margins.items()]
    totals = _fit_proportionally(start, targets)
    weights = np.divide(totals, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    if weights.max() > _HEAVY_WEIGHT:
        warn_data(
            f"Raking makes one respondent count as {weights.max():.1f}. Merge rare categories to steady the weights."
        )

    # Each row is scaled by its respondent's factor, so weights that differ within a respondent keep their ratios.
    factors = np.divide(weights, given, out=np.zeros(len(weights)), where=given > 0)
    weighted = table.with_columns({WEIGHT: row_weights * factors[person_of]})
    return Raking(
        survey=survey.with_table(weighted, weight=WEIGHT),
        margins=_shares_before_and_after(targets, start, totals),
        effective_respondents=float(totals.sum() ** 2 / (totals @ weights)),
    )


def _read_margin(table: Table, trait: str, shares: Mapping[Any, float], person_of: Ints, start: Floats) -> _Margin:
    """Check one trait's counts or shares against the sample. `start` holds the respondents' weights."""
    labels = list(shares)
    if len(set(map(label_key, labels))) < len(labels):
        raise DataError(f"The margins of {trait!r} spell one category in two ways: {listing(labels)}. Add them up.")
    table.groups(trait)  # warns of spellings that are taken as one
    category_of_row = table.lookup(trait, labels, "among its margins")
    category_of = category_of_row[first_occurrences(person_of)]
    if (differs := category_of_row != category_of[person_of]).any():
        raise table.error(differs, f"column {trait!r} differs between one respondent's rows. Rake on traits only")

    target = np.array(list(shares.values()), dtype=float)
    attainable = (np.bincount(category_of, start, len(labels)) > 0) & (target > 0)
    if not attainable.all():
        unattainable = [labels[category] for category in np.flatnonzero(~attainable)]
        raise DataError(
            f"The margins of {trait!r} cannot be met for {listing(unattainable)}: each category needs respondents and "
            "a share above 0. Merge it with a neighbour."
        )
    are_shares = target.max() <= 1
    if are_shares and abs(target.sum() - 1) > _SHARE_ROUNDING:
        warn_data(f"The margins of {trait!r} add up to {target.sum():.3g}, not 1. They were scaled in proportion.")
    return _Margin(trait, labels, target / target.sum(), category_of)


def _fit_proportionally(start: Floats, margins: Sequence[_Margin]) -> Floats:
    """The respondents' weights that meet every margin."""
    weights = start.copy()
    for _ in range(_MAX_SWEEPS):
        largest_gap = 0.0
        for margin in margins:
            factors = margin.target_shares * start.sum() / margin.totals(weights)
            weights *= factors[margin.category_of]
            largest_gap = max(largest_gap, float(np.abs(factors - 1).max()))
        if largest_gap < _TOLERANCE:
            return weights
    traits = listing(margin.trait for margin in margins)
    raise DataError(f"No weights meet the margins of {traits} together. Merge categories, or drop a margin.")


def _shares_before_and_after(margins: Sequence[_Margin], start: Floats, weights: Floats) -> pd.DataFrame:
    respondents = start.sum()
    rows = []
    for margin in margins:
        for label, before, after in zip(margin.labels, margin.totals(start), margin.totals(weights), strict=True):
            rows.append((margin.trait, str(label), before / respondents, after / respondents))
    shares = pd.DataFrame(rows, columns=["trait", "category", "sample_share", "weighted_share"])
    return shares.set_index(["trait", "category"])
