"""A design with its riders, and how they come to rest while it is held."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from modeshift.equilibrium.system import Outcome, System, Welfare
from supply import Evaluation, Optimum
from supply.protocol import Problem
from survey_data.arrays import Floats

Status = Literal["converged", "cycle", "unravels", "not converged", "infeasible", "same"]


@dataclass(frozen=True, eq=False)
class State:
    """A design, the riders that it was made for, and how travellers answer it."""

    problem: Problem[Any]
    evaluation: Evaluation[Any]
    assumed: Floats
    outcome: Outcome
    welfare: Welfare

    @property
    def gap(self) -> float:
        return distance(self.outcome.riders, self.assumed)


@dataclass(eq=False)
class Path:
    """The rounds from one start. `optimum` is the search that confirmed the last design."""

    start: str
    status: Status = "not converged"
    state: State | None = None
    optimum: Optimum[Any] | None = None
    gaps: list[float] = field(default_factory=list)
    riders: list[float] = field(default_factory=list)
    cycle: Sequence[State] = ()
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    system: System
    path: Path  # the one that is reported
    paths: list[Path]
    anticipated: tuple[str, float, bool] | None = (
        None  # the aim, its gain over `iterate`, and whether that kept the limits
    )
    fare: float | None = None  # if it was chosen

    @property
    def state(self) -> State:
        assert self.path.state is not None
        return self.path.state

    @property
    def optimum(self) -> Optimum[Any]:
        assert self.path.optimum is not None
        return self.path.optimum

    @property
    def converged(self) -> bool:
        return self.path.status == "converged"


def distance(riders: Floats, assumed: Floats) -> float:
    apart = float(np.abs(riders - assumed).sum())
    return apart / float(assumed.sum()) if assumed.any() else math.inf if apart else 0.0


def state_of(system: System, riders: Floats, design: object) -> State:
    problem = system.for_riders(riders)
    evaluation, outcome = problem.evaluate(design), system.outcome(problem, design)
    return State(problem, evaluation, riders, outcome, system.welfare(outcome, evaluation))


def at_rest(system: System, design: object, riders: Floats, tolerance: float) -> State:
    """Of a design that is held. Riders may change the service that they get, through tours and boarding times."""
    stepper = Stepper()
    for _ in range(100):
        problem, assumed = system.for_riders(riders), riders
        outcome = system.outcome(problem, design)
        if distance(outcome.riders, riders) <= tolerance:
            break
        riders = stepper.step(riders, outcome.riders)
    evaluation = problem.evaluate(design)
    return State(problem, evaluation, assumed, outcome, system.welfare(outcome, evaluation))


@dataclass
class Stepper:
    """Moves q to D(q): part of the way if it swings to and fro, and further if it creeps."""

    searching: bool = True  # false once the path has turned back, as searching afresh could then go on for ever
    share: float = 1.0
    previous: Floats | None = None
    ratio: float = 0.0

    def step(self, riders: Floats, answer: Floats) -> Floats:
        move, reach = answer - riders, 1.0
        ratio = float(move @ self.previous / (self.previous @ self.previous)) if self.previous is not None else 0.0
        if ratio < -0.5:
            self.share, self.searching = self.share / 2, False
        elif 0.5 < ratio < 0.9999 and abs(ratio - self.ratio) < 0.3 * (1 - ratio):
            moving = move != 0
            reach = max(
                1.0, min(0.9 / (1 - ratio), 0.2 * float((riders[moving] / np.abs(move[moving])).min()) / self.share)
            )
        self.previous, self.ratio = (move, ratio) if reach == 1 else (None, 0.0)
        return np.where(answer > 0, np.maximum(riders + self.share * reach * move, 0.0), 0.0)
