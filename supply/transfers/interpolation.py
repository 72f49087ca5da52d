"""The error of interpolating a survival function linearly, which a bound on a grid of slacks must allow for.

Let d(x) be the furthest that the curve S lies, at x, to one side of any of its chords that span one step. A transfer
time adds S up at points one interval G apart, and for any start x,

    sum over k of d(x + k G)  <=  (integral of d) / G  +  (total variation of d) / 2

This is the usual bound on the error of a rectangle rule. Both numbers are measured on a fine grid, with a margin.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats
from supply.transfers.lateness import Lateness

_SUBDIVISIONS = 8  # the points in each step at which the error is measured
_MARGIN = 1.1  # for what lies between those points
_STEPS_PER_DOUBLING = 4  # a step is rounded up to a geometric scale, so that measurements can be reused
_FINEST_STEPS_PER_SD = 200  # a finer step would take long to measure, and has next to no error


class ErrorSum(NamedTuple):
    """Bounds the sum of the errors at points any distance G apart, by area / G + peak."""

    area: float = 0.0  # minutes
    peak: float = 0.0  # a probability


class ChordErrors(NamedTuple):
    """How far a survival function can lie from its chords over steps of one length."""

    below: ErrorSum = ErrorSum()  # at any lateness
    above: ErrorSum = ErrorSum()  # at lateness of 0 or more


def chord_errors(lateness: Lateness, step: float) -> ChordErrors:
    """Bound the error of interpolating between points at most `step` minutes apart."""
    if step <= 0 or lateness.sd_min == 0:
        return ChordErrors()
    step = max(step, lateness.sd_min / _FINEST_STEPS_PER_SD)
    rounded_step = 2 ** (math.ceil(_STEPS_PER_DOUBLING * math.log2(step)) / _STEPS_PER_DOUBLING)
    return _measure(lateness, rounded_step)


@lru_cache(maxsize=4096)
def _measure(lateness: Lateness, step: float) -> ChordErrors:
    earliest, latest = lateness.span
    points = np.arange(earliest - 2 * step, latest + 2 * step, step / _SUBDIVISIONS)
    curve = lateness.survival(points)
    left_ends, right_ends = curve[:-_SUBDIVISIONS], curve[_SUBDIVISIONS:]

    # Row k is for the chord that starts k subdivisions before each point.
    chord_less_curve = np.zeros((_SUBDIVISIONS, len(points)))
    for k in range(1, _SUBDIVISIONS):
        chord = (left_ends * (_SUBDIVISIONS - k) + right_ends * k) / _SUBDIVISIONS
        covered = slice(k, k - _SUBDIVISIONS)
        chord_less_curve[k, covered] = chord - curve[covered]

    below = chord_less_curve.max(axis=0)
    above = np.where(points >= 0, -chord_less_curve.min(axis=0), 0.0)
    return ChordErrors(_error_sum(below, step), _error_sum(above, step))


def _error_sum(errors: Floats, step: float) -> ErrorSum:
    return ErrorSum(
        area=_MARGIN * float(errors.sum()) * step / _SUBDIVISIONS,
        peak=_MARGIN * float(np.abs(np.diff(errors)).sum()) / 2,
    )
