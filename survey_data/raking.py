"""Weights that bring a sample to known margins, by iterative proportional fitting."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survey_data.arrays import Ints
from survey_data.errors import DataError, listing, warn_data
from survey_data.expressions import Expression
from survey_data.survey import Survey

WEIGHT = "raked_weight"
_HEAVY = 5.0


@dataclass(frozen=True)
class Raking:
    """`survey` has the new weights, which average 1 by respondent. `margins` shows each share before and after."""

    survey: Survey
    margins: pd.DataFrame
    effective_respondents: float  # Kish's: the size of an unweighted sample that would be as precise


def rake(survey: Survey, margins: Mapping[str, Mapping[object, float]]) -> Raking:
    """Weight respondents so that each column's categories have these counts or shares, from any earlier weights."""
    table, layout = survey.table, survey.layout
    unit = layout.respondent or layout.situation
    person = table.ids(unit)[0] if unit else np.arange(len(table))
    firsts = np.unique(person, return_index=True)[1]
    given = Expression.or_column(survey.weight or "1", "`weight`", table).evaluate(table)
    before = given[firsts] / given[firsts].mean()

    categories: dict[str, Ints] = {}
    targets = {}
    for name, shares in margins.items():
        category = table.lookup(name, list(shares), "among its margins")
        if (differs := category != category[firsts][person]).any():
            raise table.error(differs, f"column {name!r} differs between one respondent's rows. Rake on traits only")
        target = np.array(list(shares.values()), dtype=float)
        present = np.bincount(category[firsts], before, len(target)) > 0
        if odd := [
            label for label, share, seen in zip(shares, target, present, strict=True) if not (seen and share > 0)
        ]:
            raise DataError(
                f"The margins of {name!r} cannot be met for {listing(odd)}: each category needs respondents and a "
                "share above 0. Merge it with a neighbour."
            )
        if target.max() <= 1 and abs(target.sum() - 1) > 0.015:
            warn_data(f"The margins of {name!r} add up to {target.sum():.3g}, not 1. They were scaled in proportion.")
        categories[name], targets[name] = category[firsts], target / target.sum()

    weights = before.copy()
    for _ in range(2000):
        worst = 0.0
        for name, category in categories.items():
            factors = targets[name] * len(weights) / np.bincount(category, weights)
            weights *= factors[category]
            worst = max(worst, float(np.abs(factors - 1).max()))
        if worst < 1e-10:
            break
    else:
        raise DataError(
            f"No weights meet the margins of {listing(margins)} together. Merge categories, or drop a margin."
        )
    if weights.max() > _HEAVY:
        warn_data(
            f"Raking makes one respondent count as {weights.max():.1f}. Merge rare categories to steady the weights."
        )

    rows = [
        (name, str(label), was / len(weights), now / len(weights))
        for name, category in categories.items()
        for label, was, now in zip(
            margins[name], np.bincount(category, before), np.bincount(category, weights), strict=True
        )
    ]
    shown = pd.DataFrame(rows, columns=["trait", "category", "sample_share", "weighted_share"])
    factors = np.divide(weights, given[firsts], out=np.zeros(len(weights)), where=given[firsts] > 0)
    weighted = survey.with_table(table.with_columns({WEIGHT: given * factors[person]}), weight=WEIGHT)
    return Raking(weighted, shown.set_index(["trait", "category"]), float(weights.sum() ** 2 / (weights @ weights)))
