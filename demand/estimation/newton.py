"""Maximising a log-likelihood under linear constraints, by an active-set Newton method with damping.

    maximise  L(x)    subject to    A x >= c

With gradient g and Hessian H, each step d solves

    (|-H| + mu I) d = g

in the null space of the binding constraints. |-H| is -H with its eigenvalues made positive, so that d leads uphill
where L is not concave (Greenstadt, 1967). The damping mu is that of Levenberg and Marquardt: it grows while steps fail
the Armijo test of sufficient increase, and shrinks to 0 as they pass. A step stops at the first constraint that it
meets. Parameters are scaled to equal curvature, so the steps and the stopping rule are the same in any units of the
data. See Nocedal and Wright (2006), chapters 3 and 16.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from demand.numerics import null_space
from survey_data.arrays import Bools, Floats

MAX_ITERATIONS = 200
_MAX_TRIALS = 60  # steps tried in one iteration, by which time the damping has shrunk them to nothing

# The Newton decrement g'd is twice what a full step would gain. These limits are per unit of the sample's weight.
_CONVERGED_DECREMENT = 1e-13
_ROUNDING_DECREMENT = 1e-8  # if no step succeeds below this, rounding is the cause and the point is a maximum

_ARMIJO_SHARE = 0.02  # a step must gain this share of what the gradient predicts
_LOGLIKE_ROUNDING = 1e-14  # relative error of a log-likelihood, which the Armijo test forgives
_FIRST_DAMPING = 0.03  # against a scaled curvature of about 1
_DAMPING_GROWTH = 6  # after a step fails
_DAMPING_DECAY = 8  # after a step succeeds
_LEAST_DAMPING = 1e-6  # less is dropped, which restores quadratic convergence
_SCALE_DECAY = 4  # a parameter's scale falls by at most this factor an iteration, lest a flat spot cause a huge step
_LEAST_CURVATURE = 1e-13  # keeps the step finite along a flat direction
_ACTIVE_TOLERANCE = 1e-12  # relative slack within which a point is on a constraint
_TIE = 1e-6  # between maxima whose log-likelihoods are this close, convergence decides
LEAST_SCALE = 1e-150  # a smaller scale would underflow when squared


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log-likelihood and its derivatives at one point."""

    loglike: float
    gradient: Floats
    hessian: Floats
    scores: Callable[[], Floats]  # each independent unit's weighted term of the gradient: parameters by units

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.loglike) and np.isfinite(self.gradient).all() and np.isfinite(self.hessian).all())


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """A point x is feasible when ``matrix @ x >= lower``."""

    matrix: Floats
    lower: Floats

    def slack(self, point: Floats) -> Floats:
        """For each constraint, how far inside it the point is."""
        return self.matrix @ point - self.lower

    @property
    def tolerance(self) -> Floats:
        """For each constraint, the slack that is only rounding error."""
        return _ACTIVE_TOLERANCE * (1 + np.abs(self.lower))

    def snapped(self, point: Floats) -> Floats:
        """The point put exactly on each constraint that it meets but for rounding error."""
        point = point.copy()
        for index in np.flatnonzero(self.slack(point) < self.tolerance):
            row = self.matrix[index]
            moved = int(np.argmin(row)) if row.min() < 0 else int(np.argmax(row))  # of two, the one held down
            point[moved] = 0.0
            point[moved] = (self.lower[index] - row @ point) / row[moved] + 0.0  # adding 0 turns -0 into 0
        return point


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended."""

    point: Floats
    evaluation: Evaluation
    binding: Bools  # the constraints with a positive Lagrange multiplier
    iterations: int
    failure: str | None  # why the point is not a maximum; None if the search converged

    @property
    def loglike(self) -> float:
        return self.evaluation.loglike


def maximise(
    function: Callable[[Floats], Evaluation],
    start: Floats,
    constraints: LinearConstraints,
    total_weight: float,
    held: Bools | None = None,
    max_iterations: int | None = None,
) -> Maximum:
    """Find a local maximum.

    Args:
        function: The log-likelihood, with its derivatives.
        start: A feasible point.
        constraints: What every point must satisfy.
        total_weight: The sum of the observations' weights, to which the stopping rule is relative.
        held: Marks any parameters that keep their start values.
        max_iterations: For a rough search, a limit in place of the usual one.

    Returns:
        The last point reached, with a `failure` if it is not a maximum.
    """
    if held is None:
        held = np.zeros(len(start), dtype=bool)
    point = start
    current = _evaluate(function, point)
    binding = np.zeros(len(constraints.lower), dtype=bool)
    if not current.finite:
        return Maximum(point, current, binding, 0, "the likelihood is not finite at the start values; give others")

    scale = np.zeros(len(start))
    damping = 0.0
    max_iterations = max_iterations or MAX_ITERATIONS
    for iteration in range(max_iterations):
        scale = np.maximum(scale / _SCALE_DECAY, _natural_scale(current, total_weight))
        model = _QuadraticModel(current, scale, held, constraints, point)
        binding = model.binding
        decrement = float(current.gradient @ model.newton_step(binding, damping=0.0))
        if decrement < _CONVERGED_DECREMENT * total_weight:
            return Maximum(point, current, binding, iteration, None)

        for _ in range(_MAX_TRIALS):
            step = model.feasible_step(damping)
            trial_point = constraints.snapped(point + step)
            trial = _evaluate(function, trial_point)
            if _is_sufficient_increase(current, trial, step):
                break
            damping = max(_DAMPING_GROWTH * damping, _FIRST_DAMPING)
        else:
            is_stuck = decrement > _ROUNDING_DECREMENT * total_weight
            return Maximum(point, current, binding, iteration, "no step raises the likelihood" if is_stuck else None)
        damping = damping / _DAMPING_DECAY if damping > _LEAST_DAMPING else 0.0
        point = trial_point
        current = trial
    failure = f"it was still climbing after {max_iterations} iterations"
    return Maximum(point, current, binding, max_iterations, failure)


def next_point(maximum: Maximum, constraints: LinearConstraints, total_weight: float) -> Floats:
    """Where one more full Newton step would lead."""
    scale = _natural_scale(maximum.evaluation, total_weight)
    model = _QuadraticModel(maximum.evaluation, scale, np.zeros(len(scale), dtype=bool), constraints, maximum.point)
    return constraints.snapped(maximum.point + model.feasible_step(damping=0.0))


def best_of(maxima: Sequence[Maximum]) -> Maximum:
    """The highest, or one that converged if it is as high to within rounding."""

    def merit(maximum: Maximum) -> float:
        if not maximum.evaluation.finite:
            return -np.inf
        return maximum.loglike + _TIE if maximum.failure is None else maximum.loglike

    return max(maxima, key=merit)


def _evaluate(function: Callable[[Floats], Evaluation], point: Floats) -> Evaluation:
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then turned down
        return function(point)


def _natural_scale(evaluation: Evaluation, total_weight: float) -> Floats:
    """For each parameter, the root of its curvature. Far from the maximum that can vanish, and its slope stands in."""
    from_curvature = np.sqrt(np.abs(np.diag(evaluation.hessian)))
    from_slope = np.abs(evaluation.gradient) / np.sqrt(abs(evaluation.loglike) + total_weight)
    return np.maximum(from_curvature, from_slope)


def _is_sufficient_increase(current: Evaluation, trial: Evaluation, step: Floats) -> bool:
    """The Armijo test."""
    predicted_gain = float(current.gradient @ step)
    required_gain = _ARMIJO_SHARE * predicted_gain - _LOGLIKE_ROUNDING * abs(current.loglike)
    return predicted_gain > 0 and trial.finite and trial.loglike - current.loglike >= required_gain


class _QuadraticModel:
    """The second-order expansion at one point, in units where each parameter has about the same curvature.

    `active` marks the constraints that the point is on, and `binding` those of them that the gradient presses against.
    """

    def __init__(
        self, evaluation: Evaluation, scale: Floats, held: Bools, constraints: LinearConstraints, point: Floats
    ) -> None:
        self._scale = np.where(scale > LEAST_SCALE, scale, 1.0)
        self._held = held
        self._gradient = evaluation.gradient / self._scale * ~held
        self._information = -evaluation.hessian / np.outer(self._scale, self._scale)
        self._matrix = constraints.matrix
        self._slack = constraints.slack(point)
        self.active = self._slack <= constraints.tolerance
        self.binding = self.active.copy()
        if self.active.any():
            self.binding[self.active] = self._has_positive_multiplier()

    def _has_positive_multiplier(self) -> Bools:
        """For each active constraint, whether its Lagrange multiplier, estimated by least squares, is above 0."""
        rows = self._matrix[self.active] / self._scale * ~self._held
        are_simple_bounds = (np.count_nonzero(rows, axis=1) <= 1).all()
        if are_simple_bounds:  # each multiplier is then one entry of the gradient
            return rows @ self._gradient < 0
        from scipy.optimize import nnls

        multipliers, _ = nnls(rows.T, -self._gradient)
        return multipliers > 0

    def newton_step(self, equalities: Bools, damping: float) -> Floats:
        """The step that stays on the marked constraints, and moves no held parameter."""
        held_axes = np.eye(len(self._held))[self._held]
        basis = null_space(np.vstack([self._matrix[equalities], held_axes]) / self._scale)
        curvatures, axes = np.linalg.eigh(basis.T @ self._information @ basis)
        axes = basis @ axes
        damped_curvatures = np.maximum(np.abs(curvatures), _LEAST_CURVATURE) + damping
        return axes @ (axes.T @ self._gradient / damped_curvatures) / self._scale

    def feasible_step(self, damping: float) -> Floats:
        """The Newton step, kept to any active constraint that it would cross, and cut short at the next one."""
        equalities = self.binding.copy()
        while True:
            step = self.newton_step(equalities, damping)
            slack_change = self._matrix @ step
            crossed = self.active & ~equalities & (slack_change < 0)
            if not crossed.any():
                break
            equalities |= crossed
        approached = ~self.active & (slack_change < 0)
        return step * (self._slack[approached] / -slack_change[approached]).min(initial=1.0)
