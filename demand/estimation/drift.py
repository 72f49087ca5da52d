"""Telling a maximum from a likelihood that only levels off, as an estimate drifts without limit.

Both pass the test of convergence, for little is left to gain. But at a maximum one more Newton step goes nowhere, and
the curvature stays as it was. On the way to an asymptote each step is as long as the last, and the curvature falls by a
steady factor: by e where L = -exp(b), and by 3.4 where L = -1 / b. The test needs no units, and suits any likelihood.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from demand.estimation.covariance import Covariance
from demand.estimation.newton import Evaluation, LinearConstraints, Maximum, next_point
from survey_data.arrays import Bools, Floats

_STILL = 1e-4  # a drifting estimate moves some hundredths of its size at each step, and a settled one less than this
_VARIANCE_CHANGE = 1.5  # the factor, either way, that shows a variance to be unsettled
_HELD_VARIANCE = 1e-12  # times the inverse curvature; less is the rounding error of a parameter on a bound


def drifting(
    function: Callable[[Floats], Evaluation], maximum: Maximum, constraints: LinearConstraints, total_weight: float
) -> Bools:
    """Marks the estimates that drift. None is marked if the search failed or the likelihood is flat outright."""
    none = np.zeros(len(maximum.point), dtype=bool)
    before = Covariance.at(maximum, constraints)
    if maximum.failure or before.flat.any() or not len(none):
        return none
    point = next_point(maximum, constraints, total_weight)
    moves = np.abs(point - maximum.point) > _STILL * np.abs(maximum.point)
    if not moves.any():
        return none
    with np.errstate(all="ignore"):
        after = Covariance.at(replace(maximum, point=point, evaluation=function(point)), constraints)
        change = after.variances / before.variances
    if after.flat.any():
        return after.flat & moves
    is_free = before.variances * np.abs(np.diag(maximum.evaluation.hessian)) > _HELD_VARIANCE
    return is_free & ((change > _VARIANCE_CHANGE) | (change < 1 / _VARIANCE_CHANGE))


def is_settled(
    function: Callable[[Floats], Evaluation], maximum: Maximum, constraints: LinearConstraints, total_weight: float
) -> bool:
    """Whether a search ended at a strict maximum: not short of one, nor at a saddle, on a ridge or adrift."""
    if maximum.failure or Covariance.at(maximum, constraints).flat.any():
        return False
    return not drifting(function, maximum, constraints, total_weight).any()
