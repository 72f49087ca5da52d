"""The fixed point of riders and service while a design is held.

Riders can change the service that they get, through longer tours and boarding times. So even for one design x, riders
are a fixed point q = D(level of service(x, q)). It is found by successive approximation, with a step that is damped
when the iterates oscillate and extrapolated, in the manner of Aitken, when they converge slowly.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from modeshift.equilibrium.coupling import Coupling, Ridership
from supply import Evaluation
from supply.protocol import ResponsiveProblem
from supply.welfare import Welfare
from survey_data.arrays import Floats

_MAX_ROUNDS = 100

# The ratio of one residual to the one before estimates the slope of D along the path.
_OSCILLATING_RATIO = -0.5  # below this, the step is halved
_SLOW_RATIOS = (0.5, 0.9999)  # between these the step is extrapolated, if the ratio is steady
_STEADY_SHARE = 0.3  # the ratio is steady if it changed by less than this share of 1 - ratio
_EXTRAPOLATED_SHARE = 0.9  # of the way to the limit of the geometric series, which errs on the near side
_MAX_RELATIVE_MOVE = 0.2  # of any market's riders in an extrapolated step, lest it jump past an unstable fixed point


@dataclass(frozen=True, eq=False)
class State:
    """A design, the riders that it was costed for, and how travellers respond to it."""

    problem: ResponsiveProblem[Any]  # for the assumed riders
    evaluation: Evaluation[Any]
    assumed_riders: Floats  # by market
    ridership: Ridership
    welfare: Welfare[float]

    @property
    def design(self) -> Any:
        return self.evaluation.design

    @property
    def riders(self) -> Floats:
        """Those who come, by market."""
        return self.ridership.by_market

    @property
    def gap(self) -> float:
        return relative_gap(self.riders, self.assumed_riders)


def relative_gap(riders: Floats, assumed: Floats) -> float:
    """sum |riders - assumed| / sum assumed. It is infinite if riders come where none at all were assumed."""
    difference = float(np.abs(riders - assumed).sum())
    if assumed.any():
        return difference / float(assumed.sum())
    return math.inf if difference else 0.0


def state_of(coupling: Coupling, design: object, riders: Floats) -> State:
    """One round: the design as it would run for these riders, and the response to it."""
    problem = coupling.problem_for(riders)
    evaluation = problem.evaluate(design)
    ridership = coupling.ridership(coupling.level_of_service(problem, design))
    return State(problem, evaluation, riders, ridership, coupling.welfare(ridership, evaluation))


def settled_state(coupling: Coupling, design: object, riders: Floats, tolerance: float) -> State:
    """The fixed point of a design that is held, starting from these riders. Its `gap` says whether it was reached."""
    step = AdaptiveStep()
    ridership: Ridership | None = None
    for _ in range(_MAX_ROUNDS):
        assumed, problem = riders, coupling.problem_for(riders)
        service = coupling.level_of_service(problem, design)
        # Riders often do not change the service, and then the demand model need not be asked again.
        if ridership is None or not all(np.array_equal(service[name], ridership.service[name]) for name in service):
            ridership = coupling.ridership(service)
        if relative_gap(ridership.by_market, assumed) <= tolerance:
            break
        riders = step.towards(assumed, ridership.by_market)
    assert ridership is not None
    evaluation = problem.evaluate(design)
    return State(problem, evaluation, assumed, ridership, coupling.welfare(ridership, evaluation))


@dataclass
class AdaptiveStep:
    """Moves the assumed riders q towards the predicted ones D(q), learning from the residuals D(q) - q."""

    damping: float = 1.0
    last_residual: Floats | None = None
    last_ratio: float = 0.0

    @property
    def has_oscillated(self) -> bool:
        return self.damping < 1

    def towards(self, assumed: Floats, predicted: Floats) -> Floats:
        """The riders to assume next. A market that has lost all its riders goes straight to 0."""
        residual = predicted - assumed
        ratio = 0.0
        if self.last_residual is not None:
            ratio = float(residual @ self.last_residual / (self.last_residual @ self.last_residual))
        if ratio < _OSCILLATING_RATIO:
            self.damping /= 2
        extrapolation = self._extrapolation(assumed, residual, ratio)
        if extrapolation == 1:
            self.last_residual, self.last_ratio = residual, ratio
        else:  # after a jump, the old residual says nothing of the slope
            self.last_residual, self.last_ratio = None, 0.0
        moved = np.maximum(assumed + self.damping * extrapolation * residual, 0.0)
        return np.where(predicted > 0, moved, 0.0)

    def _extrapolation(self, assumed: Floats, residual: Floats, ratio: float) -> float:
        """By how much to lengthen the step. Residuals that shrink by a steady ratio add up to 1 / (1 - ratio)."""
        slow = _SLOW_RATIOS[0] < ratio < _SLOW_RATIOS[1]
        steady = abs(ratio - self.last_ratio) < _STEADY_SHARE * (1 - ratio)
        if not (slow and steady):
            return 1.0
        moving = residual != 0
        longest_safe = _MAX_RELATIVE_MOVE * float((assumed[moving] / np.abs(residual[moving])).min()) / self.damping
        return max(1.0, min(_EXTRAPOLATED_SHARE / (1 - ratio), longest_safe))
