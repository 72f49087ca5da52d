"""Totals, subtotals and averages, found by their arithmetic.

A row is compared, in each column, with the sum and the mean of the rows since the last summary. A match is weighed by
how rarely chance would give it, so that 20 + 20 = 40 counts for little and 459,579 over 60 rows for much. Evidence is
in digits: 3 means about one chance in a thousand. The weights are rules of thumb, and not a calibrated test.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from survey_data.arrays import Bools, Floats, Ints

DOUBTFUL = 2.5  # digits of evidence that deserve a warning
CERTAIN = 4.0  # and that settle it

WORD_DIGITS = 3.0  # for a label such as "Total"
_ODD_DIGITS = 2.0  # for a row whose labels or blanks are unlike the others'
_INTERIOR_DIGITS = 1.0  # against an ordinary-looking row within the table, where there are many to choose from
MISMATCH_DIGITS = 0.4  # against a row, for each figure that is neither a sum nor a mean; it may be a ratio
MAX_ROUNDING = 0.02  # share of a sum by which rounding may move it
_DWARFING_RATIO = 3  # times the largest of the other rows
_STEPS = np.array([1000, 500, 100, 50, 20, 10, 5, 1, 0.5, 0.25, 0.1, 0.05, *(10.0 ** -np.arange(2, 7))])
_PLACES = 10.0 ** np.arange(-5, 7)
_STEP_SAMPLE_ROWS = 200
_FIRST_WINDOW_ROWS = 128
_MAX_WINDOW_ROWS = 8192  # rows compared at once, which bounds the memory
_MAX_STARTS = 8  # further places from which a run of groups is sought
_MAX_LEVELS = 6  # of summaries that stand over other summaries


@dataclass(frozen=True)
class Figures:
    """A table's numbers, with what its labels hint."""

    values: Floats  # by row and column; NaN where there is no number
    worded: Bools  # rows labelled with a word for a total or an average
    odd: Bools  # rows whose labels or blanks are unlike the others'

    @cached_property
    def steps(self) -> Floats:
        """By column, the round step in which its figures come."""
        return np.array([_step(column) for column in self.values[:_STEP_SAMPLE_ROWS].T])


class Summary(NamedTuple):
    """A row that sums or averages others."""

    row: int
    evidence: float


def find_summaries(figures: Figures) -> list[Summary]:
    """The rows with at least `DOUBTFUL` evidence, in order. Those found are set aside, to find totals over them."""
    steps = figures.steps
    rows = np.arange(len(figures.values))
    found: dict[int, float] = {}
    for _ in range(_MAX_LEVELS):
        best: list[Summary] = []
        for direction in (1, -1):  # summaries below their rows, and above them
            order = rows[::direction]
            after_words = np.flatnonzero(figures.worded[order])[:_MAX_STARTS] + 1
            after_found = np.flatnonzero(np.abs(np.diff(order)) > 1)[:_MAX_STARTS] + 1
            for start in sorted({0, 1, *after_words, *after_found}):  # from 1, to pass a total at the other end
                run = _Scan(figures, order, steps).run(start)
                best = max(best, run, key=lambda summaries: sum(summary.evidence for summary in summaries))
        found.update(best)
        if not any(summary.evidence >= CERTAIN for summary in best):
            break
        rows = rows[~np.isin(rows, [summary.row for summary in best])]
    return [Summary(row, found[row]) for row in sorted(found)]


def _step(column: Floats) -> float:
    """The coarsest round step that most of a column's figures are multiples of."""
    multiples = column[np.isfinite(column) & (column != 0), None] / _STEPS
    fits = 3 * _is_whole(multiples).sum(axis=0) > 2 * len(multiples)
    return float(_STEPS[np.argmax(fits)] if fits.any() else _STEPS[-1])


def _is_whole(values: Floats) -> Bools:
    return (np.abs(values - np.round(values)) < 1e-6) & (np.abs(values) > 0.5)


def last_digit(values: Floats) -> Floats:
    """The place of each figure's last digit that is not zero. Rounding is taken to leave three digits, or units."""
    figures = values[..., None]
    fits = _is_whole(figures / _PLACES) & ((_PLACES <= 1) | (np.abs(figures) >= 100 * _PLACES))
    return np.where(fits, _PLACES, _STEPS[-1]).max(axis=-1)


@dataclass(frozen=True)
class _Group:
    """Running statistics of the rows since the last summary, by column."""

    total: Floats
    count: Floats
    high: Floats
    low: Floats

    def extended(self, values: Floats) -> "_Group":
        """The statistics before each of these further rows, and after the last."""
        return _Group(
            np.cumsum(np.vstack([self.total[-1:], np.nan_to_num(values)]), axis=0),
            np.cumsum(np.vstack([self.count[-1:], np.isfinite(values)]), axis=0),
            np.fmax.accumulate(np.vstack([self.high[-1:], values]), axis=0),
            np.fmin.accumulate(np.vstack([self.low[-1:], values]), axis=0),
        )

    def at(self, rows: Ints) -> "_Group":
        return replace(self, total=self.total[rows], count=self.count[rows], high=self.high[rows], low=self.low[rows])


@dataclass(frozen=True)
class _Scan:
    """One pass over the rows in `order`, in which a summary follows its group."""

    figures: Figures
    order: Ints
    steps: Floats

    def run(self, start: int) -> list[Summary]:
        """The summaries of consecutive groups, the first of which begins at position `start`."""
        run: list[Summary] = []
        odd_rows = max(int(self.figures.odd.sum()), 1)
        while start < len(self.order) and (hit := self._next(start, odd_rows, in_run=bool(run))):
            run.append(Summary(int(self.order[hit.row]), hit.evidence))
            start = hit.row + 1
        closes_table = len(run) > 1 and start >= len(self.order) - 1
        if closes_table:  # groups that share out the whole table vouch for one another
            return [Summary(row, max(evidence, CERTAIN)) for row, evidence in run]
        return run

    def _next(self, start: int, odd_rows: int, in_run: bool) -> Summary | None:
        """The first summary of the rows from position `start`, with its position in place of its row."""
        zeros = np.zeros((1, len(self.steps)))
        group = _Group(zeros, zeros, zeros + np.nan, zeros + np.nan)
        size = _FIRST_WINDOW_ROWS
        while len(rows := self.order[start : start + size]):
            values = self.figures.values[rows]
            with np.errstate(all="ignore"):
                group = group.extended(values)
                tried = self._worth_testing(rows, group)
                evidence = self._evidence(rows[tried], group.at(tried), odd_rows, in_run) if len(tried) else zeros[0]
            if len(hits := np.flatnonzero(evidence >= DOUBTFUL)):
                return Summary(start + int(tried[hits[0]]), float(evidence[hits[0]]))
            start += size
            size = min(8 * size, _MAX_WINDOW_ROWS)
        return None

    def _worth_testing(self, rows: Ints, group: _Group) -> Ints:
        """The positions in `rows` of those roughly equal to a sum or a mean, which spares most the full test."""
        values, total, count = self.figures.values[rows], group.total[:-1], group.count[:-1]
        margin = MAX_ROUNDING * np.abs(values)
        near_sum = (np.abs(values - total) <= margin) & (values != 0) & (count > 1)
        near_mean = np.abs(values - total / count) <= np.maximum(margin, 0.5)
        marked = self.figures.worded[rows] | self.figures.odd[rows] | (rows == self.order[-1])
        repeats = (count == 1).any(axis=1) & (values == total).any(axis=1) & (2 * near_mean.sum(1) > len(self.steps))
        return np.flatnonzero(near_sum.any(axis=1) | (marked & near_mean.any(axis=1)) | repeats)

    def _evidence(self, rows: Ints, group: _Group, odd_rows: int, in_run: bool) -> Floats:
        """For each row, the digits of evidence that it summarises the group before it."""
        values, worded, odd = self.figures.values[rows], self.figures.worded[rows], self.figures.odd[rows]
        is_last = rows == self.order[-1]
        own_rounding = last_digit(values) / 2 + 1e-9 * np.abs(values)
        rounding_of_parts = np.minimum(10 ** np.floor(np.log10(self.steps)), 1) * np.sqrt(group.count) / 2

        gap = np.abs(values - group.total)
        times_largest = np.abs(group.total) / np.fmax(np.abs(group.high), np.abs(group.low))
        repeats_one_row = (group.count == 1) & (worded | in_run)[:, None] & (values != 0)
        tolerance = np.minimum(own_rounding + rounding_of_parts, MAX_ROUNDING * np.abs(values))
        is_sum = (gap <= tolerance) & (((group.count > 1) & (times_largest != 1) & (values != 0)) | repeats_one_row)
        is_sum &= (values != 3) | (group.low != 1) | (group.count != 2)  # rows or zones that are numbered 1, 2, 3
        sum_chance = 2 * (2 * gap + self.steps) / np.abs(values) / np.fmax(times_largest, 1) ** 2

        gap = np.abs(values - group.total / group.count)
        spread = group.high - group.low
        is_mean = (gap <= own_rounding) & (spread > 0) & ~is_sum
        # Figures crowd about their mean, so it is some four times as likely as any other value in their range.
        mean_chance = 4 * (2 * gap + np.minimum(self.steps, 2 * own_rounding)) / spread

        chance = np.where(is_sum, sum_chance, np.where(is_mean, mean_chance, 1))
        digits = -np.log10(np.minimum(chance, 1))
        matches = (is_sum | is_mean).sum(axis=1)
        is_constant = (spread == 0) & (values == group.high)
        mismatches = (np.isfinite(values) & ~is_sum & ~is_mean & ~is_constant).sum(axis=1)
        has_sum = is_sum.any(axis=1)

        within = np.maximum(_ODD_DIGITS - np.log10(odd_rows), 0)  # an oddity that many rows share says little
        hints = np.where(odd, np.where(is_last, _ODD_DIGITS, within), np.where(is_last | in_run, 0, -_INTERIOR_DIGITS))
        hints = np.where(worded, WORD_DIGITS + _ODD_DIGITS * (odd | is_last), hints)
        evidence = digits.sum(axis=1) - MISMATCH_DIGITS * mismatches + hints

        # A row of a long table that is many times any other, and their sum, needs nothing more.
        stands_out = (is_sum & (times_largest > 2) & (digits >= DOUBTFUL)).any(axis=1)
        is_credible = (matches > mismatches) | stands_out | ((worded | odd) & is_last & has_sum)
        is_credible |= worded & (matches >= mismatches)
        is_credible &= (matches > 0) & (has_sum | worded | is_last | (odd & (matches > 1)))
        is_credible &= (group.count.max(axis=1) > 1) | (mismatches == 0)
        could_be_typical = ~has_sum & ~worded & ~odd & (evidence < 2 * CERTAIN)  # such as the centre of a design
        # Such as a through route, which is as long as two others but has riders of its own.
        could_be_joined = (group.count.max(axis=1) == 2) & (mismatches > 0) & ~worded & ~odd
        evidence = np.where(could_be_typical | could_be_joined, np.minimum(evidence, DOUBTFUL), evidence)
        evidence = np.where(is_credible, evidence, 0)
        # A last row that dwarfs the others and is their sum is suspect, even if its other figures are weighted means.
        dwarfs_the_rest = is_last & (is_sum & (times_largest > _DWARFING_RATIO)).any(axis=1)
        return np.where(dwarfs_the_rest, np.maximum(evidence, DOUBTFUL), evidence)
