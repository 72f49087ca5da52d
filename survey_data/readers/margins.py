"""Totals that stand apart from the rows that they sum: a block of subtotals, or a total that sorting has moved.

Wherever such rows stand, together they add up to all the other rows together. So each label is tried: do the rows that
bear it hold exactly half of a column? Evidence is in digits, as in `summaries`.
"""

import numpy as np

from survey_data.arrays import Floats, Ints
from survey_data.readers.summaries import (
    CERTAIN,
    DOUBTFUL,
    MAX_ROUNDING,
    MISMATCH_DIGITS,
    WORD_DIGITS,
    Figures,
    Summary,
    last_digit,
)

_MIN_ROWS = 4  # in a shorter table, the scan of `summaries` has tried every place
_MIN_MEANS = 2  # columns in which a row must match, as in any one some row is near the mean
_NEAR_SHARE_OF_SPREAD = 0.05  # a first sieve for means
_MAX_SHARE_OF_ROWS = 1 / 3  # each total covers two rows or more; half could be the return trips of a symmetric table


def find_margins(figures: Figures, labelling: Ints) -> list[Summary]:
    """The rows of the label, if there is one, that sums all the others. `labelling` numbers each row's label from 0."""
    values = np.nan_to_num(figures.values)
    counts = np.bincount(labelling)
    if len(values) < _MIN_ROWS:
        return []
    sums = np.column_stack([np.bincount(labelling, column) for column in values.T])
    gaps = np.abs(2 * sums - values.sum(axis=0))
    is_near = (gaps <= MAX_ROUNDING * np.abs(sums)) & (sums != 0)
    for label in np.flatnonzero(is_near.any(axis=1) & (counts <= _MAX_SHARE_OF_ROWS * len(values))):
        rows = np.flatnonzero(labelling == label)
        evidence = _evidence(figures, rows, sums[label], gaps[label], len(counts))
        if evidence >= DOUBTFUL:
            return [Summary(int(row), evidence) for row in rows]
    return []


def find_average(figures: Figures) -> list[Summary]:
    """The one row, if there is one, that is the mean of all the others. It is then the mean of the whole table too."""
    values = figures.values[:, (np.isfinite(figures.values).sum(axis=0) >= _MIN_ROWS)]
    if not values.size:
        return []
    spread = np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
    values, spread = values[:, spread > 0], spread[spread > 0]
    gaps = np.abs(values - np.nanmean(values, axis=0))
    rows = np.flatnonzero((gaps <= _NEAR_SHARE_OF_SPREAD * spread).sum(axis=1) >= _MIN_MEANS)
    places = last_digit(values[rows])
    is_mean = gaps[rows] <= places / 2
    # Figures crowd about their mean, so it is some four times as likely as any other value in their range.
    is_symmetric = np.isclose(np.nanmean(values, axis=0), np.nanmin(values, axis=0) + spread / 2)  # as even steps are
    chance = np.where(is_mean & ~is_symmetric, np.minimum(4 * places / spread, 1), 1)
    fits = (is_mean.sum(axis=1) >= _MIN_MEANS) & (is_mean | np.isnan(values[rows])).all(axis=1)
    if fits.sum() != 1:  # several are the centre points of a design
        return []
    row = int(rows[fits][0])
    evidence = float(-np.log10(chance[fits]).sum() - np.log10(len(values)))
    if figures.worded[row]:
        evidence += WORD_DIGITS
    elif evidence < 2 * CERTAIN:  # it could be a typical row
        evidence = min(evidence, DOUBTFUL)
    return [Summary(row, evidence)] if evidence >= DOUBTFUL else []


def _evidence(figures: Figures, rows: Ints, sums: Floats, gaps: Floats, labels_tried: int) -> float:
    """The digits of evidence that these rows, which add up to `sums`, are the totals of the others."""
    totals = np.nan_to_num(figures.values[rows])
    parts = np.nan_to_num(np.delete(figures.values, rows, axis=0))
    steps = figures.steps
    rounding = last_digit(totals).sum(axis=0) / 2 + np.minimum(steps, 1) * np.sqrt(len(parts)) / 2
    is_larger = np.abs(totals).max(axis=0) > np.abs(parts).max(axis=0)  # which a column of 0s and 1s never is
    is_sum = is_larger & (sums != 0) & (gaps <= np.minimum(rounding, MAX_ROUNDING * np.abs(sums)))
    if not is_sum.any():
        return 0.0
    chance = np.minimum(2 * (2 * gaps[is_sum] + steps[is_sum]) / np.abs(sums[is_sum]), 1)
    # Only a larger figure that is no sum counts against the rows. Any other may be an average, a year or a ratio.
    evidence = -np.log10(chance).sum() - MISMATCH_DIGITS * (is_larger & ~is_sum).sum()
    if figures.worded[rows].all():
        return float(evidence + WORD_DIGITS)
    if len(rows) > 1:
        evidence -= np.log10(labels_tried)  # one row could only be its column's largest
    is_convincing = is_sum.sum() > 1 or evidence >= 1.5 * CERTAIN
    return float(evidence if is_convincing else min(evidence, DOUBTFUL))
