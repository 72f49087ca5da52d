"""The best single fare for a design whose service and cost are held.

    maximise objective(fare)  subject to  subsidy(fare) <= cap,  lowest <= fare <= highest

It is a bounded search in one variable (Brent 1973). If its result passes the cap, the fare is raised until the cap is
just met, on the side of the revenue curve that still rises. A fare with a step is the better of the two beside that.
Every tolerance is a share of some amount of money, so that the currency does not matter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from modeshift.equilibrium.coupling import Coupling, Ridership
from modeshift.equilibrium.fixed_point import State
from modeshift.equilibrium.methods import Objective
from modeshift.errors import StudyError
from supply.welfare import Welfare
from survey_data.arrays import Floats

_DIFFERENCE_SHARE = 1e-5  # of a typical fare, for a finite difference
_FARE_TOLERANCE = 1e-5  # of the highest fare
_CAP_FARE_TOLERANCE = 1e-10  # of the highest fare
_ROUNDING = 1e-9  # of a step, or of the highest fare
_FARE_DIGITS = 12  # so that three steps of 0.1 come to 0.3
_CHOKE_FARE_MULTIPLE = 4  # at this many times the rise that would lose all riders along the tangent, few are left


@dataclass(frozen=True)
class FareRange:
    """The fares that may be chosen, in money. Both ends are multiples of any step."""

    lowest: float
    highest: float
    step: float | None

    @classmethod
    def within(cls, lowest: float, highest: float, step: float | None) -> "FareRange":
        """The widest range within these limits. Raises `StudyError` if it holds no fare."""
        first, last = lowest, highest
        if step:
            first = _multiple(math.ceil(lowest / step - _ROUNDING), step)
            last = _multiple(math.floor(highest / step + _ROUNDING), step)
        if first > last:
            raise StudyError(
                f"No fare from `min_fare` = {lowest:g} to {highest:g} keeps the service's `max_fare` and `fare_step`. "
                "Lower `min_fare`, or raise `max_fare`."
            )
        return cls(first, last, step)

    def allows(self, fare: float) -> bool:
        margin = _ROUNDING * self.highest
        return any(abs(fare - allowed) <= margin for allowed in self.beside(fare))

    def beside(self, fare: float) -> list[float]:
        """The nearest allowed fares, in order: one, or two if the fare lies between steps."""
        fare = min(max(fare, self.lowest), self.highest)
        if not self.step:
            return [fare]
        steps = fare / self.step
        counts = {math.floor(steps + _ROUNDING), math.ceil(steps - _ROUNDING)}
        return [_multiple(count, self.step) for count in sorted(counts)]


def _multiple(count: int, step: float) -> float:
    return float(f"{count * step:.{_FARE_DIGITS}g}")


def objective_value(objective: Objective, welfare: Welfare[float], ridership: Ridership) -> float:
    """Welfare or profit in money an hour, or riders an hour."""
    if objective == "riders":
        return ridership.total
    return welfare.total if objective == "welfare" else -welfare.subsidy


def typical_fare(coupling: Coupling, state: State) -> float:
    """An amount of the size of a fare, even where travel is free: the dearest, plus the cost for each traveller."""
    cost_per_traveller = state.welfare.operator_cost / coupling.travellers.sum()
    return float(state.ridership.service["fare"].max() + cost_per_traveller) or 1.0  # if so, nothing runs


def riders_lost_per_unit_fare(coupling: Coupling, state: State) -> Floats:
    """By market: minus the derivative of riders with respect to the fare."""
    service, rise = state.ridership.service, _DIFFERENCE_SHARE * typical_fare(coupling, state)
    dearer = coupling.ridership({**service, "fare": service["fare"] + rise})
    return (state.riders - dearer.by_market) / rise


def choke_fare(coupling: Coupling, state: State) -> float:
    """A fare at which few would ride."""
    lost = riders_lost_per_unit_fare(coupling, state).sum()
    rise = state.ridership.total / lost if lost > 0 else typical_fare(coupling, state)
    return float(state.ridership.service["fare"].max() + _CHOKE_FARE_MULTIPLE * rise)


def best_fare(coupling: Coupling, state: State, objective: Objective, fares: FareRange, cap: float) -> float:
    """The best of the fares that keeps the cap on the subsidy; if none does, the one with the least subsidy."""
    lowest, highest = fares.lowest, fares.highest
    if lowest == highest:
        return lowest
    # What each market pays is linear in the service's fare, so two evaluations give it at any.
    free = coupling.level_of_service(state.problem.with_fare(0.0), state.design)
    dearest = coupling.level_of_service(state.problem.with_fare(highest), state.design)
    paid_per_unit = (dearest["fare"] - free["fare"]) / highest

    @cache
    def outcome(fare: float) -> tuple[Welfare[float], Ridership]:
        ridership = coupling.ridership({**free, "fare": free["fare"] + fare * paid_per_unit})
        return coupling.welfare(ridership, state.evaluation), ridership

    def subsidy(fare: float) -> float:
        return outcome(fare)[0].subsidy

    def loss(fare: float) -> float:
        return -objective_value(objective, *outcome(fare))

    def minimiser(function: Callable[[float], float]) -> float:
        tolerance = _FARE_TOLERANCE * highest
        if function(lowest + tolerance) > function(lowest):  # Brent's method is slowest to close in on an end
            return min((lowest, highest), key=function)
        inside = minimize_scalar(function, bounds=(lowest, highest), options={"xatol": tolerance}).x
        return min((lowest, float(inside), highest), key=function)

    def best_of_any_amount() -> float:
        unconstrained = minimiser(loss)
        if subsidy(unconstrained) <= cap:
            return unconstrained
        # A root needs a dearer fare that keeps the cap. A quarter or half of the way up often does, saving a search.
        guesses = np.linspace(unconstrained, highest, 5)[1:3].tolist()
        dearer = next((fare for fare in guesses if subsidy(fare) < cap), None)
        if dearer is None:
            dearer = minimiser(subsidy)
        if subsidy(dearer) > cap:
            return dearer
        return brentq(lambda fare: subsidy(fare) - cap, unconstrained, dearer, xtol=_CAP_FARE_TOLERANCE * highest)

    allowed = fares.beside(best_of_any_amount())
    within_cap = [fare for fare in allowed if subsidy(fare) <= cap]
    return min(within_cap, key=loss) if within_cap else min(allowed, key=subsidy)
