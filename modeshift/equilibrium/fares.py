"""The best single fare for a design whose service and cost are held.

    maximise objective(fare)  subject to  subsidy(fare) <= cap,  lowest <= fare <= highest

It is a bounded search in one variable (Brent 1973). If its result passes the cap, the fare is raised until the cap is
just met, on the side of the revenue curve that still rises.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from modeshift.equilibrium.coupling import Coupling, Ridership
from modeshift.equilibrium.fixed_point import State
from modeshift.equilibrium.methods import Objective
from supply.welfare import Welfare
from survey_data.arrays import Floats

_FARE_STEP = 1e-5  # money, for a finite difference
_FARE_TOLERANCE = 1e-5  # of the highest fare
_CAP_FARE_TOLERANCE = 1e-9  # money


def objective_value(objective: Objective, welfare: Welfare[float], ridership: Ridership) -> float:
    """Welfare or profit in money an hour, or riders an hour."""
    if objective == "riders":
        return ridership.total
    return welfare.total if objective == "welfare" else -welfare.subsidy


def riders_lost_per_unit_fare(coupling: Coupling, state: State) -> Floats:
    """By market: minus the derivative of riders with respect to the fare."""
    service = state.ridership.service
    dearer = coupling.ridership({**service, "fare": service["fare"] + _FARE_STEP})
    return (state.riders - dearer.by_market) / _FARE_STEP


def best_fare(
    coupling: Coupling, state: State, objective: Objective, limits: tuple[float, float], max_subsidy_per_h: float
) -> float:
    """The best fare within the limits that keeps the cap; if none does, the one with the least subsidy."""
    lowest, highest = limits
    # What each market pays is linear in the service's fare, so two evaluations give it at any.
    free = coupling.level_of_service(state.problem.with_fare(0.0), state.design)
    paid_per_unit = coupling.level_of_service(state.problem.with_fare(1.0), state.design)["fare"] - free["fare"]

    @cache
    def outcome(fare: float) -> tuple[Welfare[float], Ridership]:
        ridership = coupling.ridership({**free, "fare": free["fare"] + fare * paid_per_unit})
        return coupling.welfare(ridership, state.evaluation), ridership

    def subsidy(fare: float) -> float:
        return outcome(fare)[0].subsidy

    def minimiser(function: Callable[[float], float]) -> float:
        inside = minimize_scalar(function, bounds=limits, options={"xatol": _FARE_TOLERANCE * highest}).x
        return min((lowest, float(inside), highest), key=function)

    unconstrained = minimiser(lambda fare: -objective_value(objective, *outcome(fare)))
    if subsidy(unconstrained) <= max_subsidy_per_h:
        return unconstrained

    # A root needs a dearer fare that keeps the cap. A quarter or half of the way up often does, which saves a search.
    guesses = np.linspace(unconstrained, highest, 5)[1:3].tolist()
    dearer = next((fare for fare in guesses if subsidy(fare) < max_subsidy_per_h), None)
    if dearer is None:
        dearer = minimiser(subsidy)
    if subsidy(dearer) > max_subsidy_per_h:
        return dearer
    return brentq(lambda fare: subsidy(fare) - max_subsidy_per_h, unconstrained, dearer, xtol=_CAP_FARE_TOLERANCE)
