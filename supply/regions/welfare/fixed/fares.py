"""The least fares that keep the cap, for given riders.

Many fares raise the same revenue from given riders. The "least" are those that would turn away the least surplus if
every market's share fell alike with the fare, which is the limit of Ramsey pricing as demand becomes inelastic:

    min  sum_ij q_ij p_ij^2    subject to    sum_ij q_ij p_ij >= operator cost - cap,    p_ij = f_i + f_j

With a Lagrange multiplier 2u, this is to minimise sum_ij q_ij (p_ij - u)^2 within the limits on each fare: bounded
least squares, which brings what each trip pays as near to u as it can. Revenue rises with u, and Brent's method finds
the u that just keeps the cap.
"""

import numpy as np
from scipy.optimize import brentq, lsq_linear

from supply.arrays import Floats
from supply.regions.region import ROUNDING
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.fare_space import FARE_DECIMALS, SUBSIDY_TOLERANCE, FareSpace
from supply.regions.welfare.fixed.model import FixedDemandModel
from supply.regions.welfare.plans import with_fares

_TARGET_TOLERANCE = 1e-14  # money; of u, so that the revenue is right to rounding


def highest_fares(space: FareSpace) -> Floats:
    """The fares that raise the most from given riders."""
    return space.fares(np.full(space.dimension, space.highest))


def with_least_fares(model: FixedDemandModel, design: FarePlan) -> FarePlan:
    """The same service at the least fares that keep the cap or, if none do, at the highest."""
    system = model.system
    operator_cost = system.bus_cost_per_h * float(model.run(design).operations.buses.sum())
    fares = least_fares(system.fare_space, operator_cost - system.cap)
    return with_fares(system, design, fares.round(FARE_DECIMALS))


def least_fares(space: FareSpace, revenue_needed: float) -> Floats:
    """The regions' fares, on their steps, that raise this much an hour; the highest, if none do."""
    trip_ends = space.area.trip_ends
    if trip_ends @ space.held >= revenue_needed - SUBSIDY_TOLERANCE:
        return space.held
    if trip_ends @ highest_fares(space) <= revenue_needed + SUBSIDY_TOLERANCE:
        return highest_fares(space)
    point = _least_continuous(space, revenue_needed)
    if space.rules.step is not None:
        point = _least_stepped(space, revenue_needed, point, space.rules.step)
    return space.fares(point)


def _least_stepped(space: FareSpace, revenue_needed: float, continuous: Floats, step: float) -> Floats:
    """Round up, and move to the least step beside while that helps. Then enumerate the steps that might be less."""

    def least_of(points: Floats) -> Floats:
        enough = space.fares(points) @ space.area.trip_ends >= revenue_needed - SUBSIDY_TOLERANCE
        return points[np.where(enough, _sum_of_squares(space, points), np.inf).argmin()]

    best = space.rounded_up(continuous, step)
    while True:
        moved = least_of(np.vstack([best, space.steps_beside(best, step)]))
        if _sum_of_squares(space, moved) >= _sum_of_squares(space, best) * (1 - ROUNDING):
            break
        best = moved
    # On a feasible move d from the continuous optimum, the sum of squares rises by at least d' B' M B d.
    excess = float(_sum_of_squares(space, best) - _sum_of_squares(space, continuous))
    points = space.steps_in_ellipsoid(continuous, step, max(excess, 0.0))
    return best if points is None else least_of(np.vstack([best, points]))


def _least_continuous(space: FareSpace, revenue_needed: float) -> Floats:
    """The free fares that raise exactly this much, which lies between what the lowest and the highest raise."""
    area = space.area
    origins, destinations = np.nonzero(area.trips)
    is_region = np.eye(area.count + 1, area.count)
    pays = is_region[origins] + is_region[destinations]  # markets by regions
    weights = np.sqrt(area.trips[origins, destinations])
    weighted_free = weights[:, None] * (pays @ space.basis)

    def nearest_to(target: float) -> Floats:
        still_to_pay = weights * (target - pays @ space.held)
        return lsq_linear(weighted_free, still_to_pay, bounds=(0, space.highest), method="bvls").x.clip(0)

    def surplus_revenue(target: float) -> float:
        return float(area.trip_ends @ space.fares(nearest_to(target))) - revenue_needed

    # At a target of 0 every free fare is 0, and at one above what any trip can pay, every free fare is the highest.
    above_any_trip = 3 * highest_fares(space).max()
    return nearest_to(brentq(surplus_revenue, 0.0, above_any_trip, xtol=_TARGET_TOLERANCE))


def _sum_of_squares(space: FareSpace, points: Floats) -> Floats:
    """The objective, at a point or at each row of points."""
    fares = space.fares(points)
    return ((fares @ space.payments) * fares).sum(axis=-1)
