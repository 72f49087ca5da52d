"""Telling whether a base is the service that runs today. A search redesigns it unless it is told not to."""

import math
from typing import Any

from modeshift.equilibrium.calibration import Calibration
from modeshift.equilibrium.fixed_point import State, settled_state
from supply import Evaluation
from supply.protocol import Problem

_SAME = 1e-6  # relative
_TOLERANCE = 1e-9  # of the gap at today's design


def redesigned_today(calibration: Calibration, base: State, fare: float | None) -> State | None:
    """Today's service with the riders whom it draws, if it is known and is not the base. `fare` is a chosen one."""
    coupling = calibration.coupling
    if calibration.base.optimum is not None:  # a design had to stand in for today's
        return None
    if fare is None or fare == coupling.problem.fare_rules.fare:
        if _keeps_today(coupling.problem):
            return None
        if is_same_service(base.problem.evaluate(calibration.base.design), base.evaluation):
            return None
    riders = coupling.ridership(calibration.base.level_of_service).by_market
    return settled_state(coupling, calibration.base.design, riders, _TOLERANCE)


def is_same_service(one: Evaluation[Any], other: Evaluation[Any]) -> bool:
    """Whether two designs, evaluated for one problem, differ in nothing that costs anyone anything."""
    figures = zip([one.vehicles, *one.costs], [other.vehicles, *other.costs], strict=True)
    return all(math.isclose(*pair, rel_tol=_SAME) for pair in figures)


def redesign_caution(problem: Problem[Any], chooses_fare: bool) -> str:
    """What is wrong, and the keys that make today the base."""
    if not hasattr(problem, "method"):
        steps = ["leave out the service's `bus_fleet` and `rail_fleet`"]
    else:
        steps = [] if _keeps_today(problem) else ['give the service `method = "today"`']
    if chooses_fare:
        steps.append("leave out `optimize_fares`")
    return (
        "The base is a redesign, not today's service, and every gain is measured from it. To make today the base, "
        f"{' and '.join(steps)}."
    )


def _keeps_today(problem: Problem[Any]) -> bool:
    return getattr(problem, "method", None) == "today"
