"""Riders' equilibrium when a minute aboard feels longer on a fuller vehicle.

    crowding on a hop = its minutes * weight * (riders aboard / capacity) ** 2

Riders choose journeys and times by the crowding that they make together. That is a convex problem, which the method of
Frank and Wolfe solves: load everyone at the present crowding, and move towards those loads by the best step. The
relative gap is what riders could save by choosing again, as a share of their cost (Sheffi 1985, chapter 5).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from supply.arrays import Floats
from supply.transit.journeys import Flows
from supply.transit.router import Router

MAX_ROUNDS = 200


class Loading(NamedTuple):
    flows: Flows
    crowding: Floats | None  # minutes by hop
    gap: float


def crowded_loading(router: Router, riders_per_h: Floats, capacity: Floats, weight: float, gap: float) -> Loading:
    """`capacity` is by trip. It stops at the relative `gap`, or after `MAX_ROUNDS`."""
    hops = router.graph.hops
    slope = weight * (hops.arrives - hops.departs) / capacity[router.trip_of_hop] ** 2
    flows, other_cost = router.load(riders_per_h, None)  # all cost but crowding, in riders' minutes
    for _ in range(MAX_ROUNDS):
        crowding = slope * flows.aboard**2
        target, least_cost = router.load(riders_per_h, crowding)
        reached = (other_cost + crowding @ flows.aboard - least_cost) / (least_cost or 1.0)
        if reached <= gap:
            break
        other_change = least_cost - float(crowding @ target.aboard) - other_cost
        step = _best_step(slope, flows.aboard, target.aboard - flows.aboard, other_change)
        flows = Flows(*(now + step * (new - now) for now, new in zip(flows, target, strict=True)))
        other_cost += step * other_change
    return Loading(flows, crowding, max(float(reached), 0.0))


def _best_step(slope: Floats, aboard: Floats, change: Floats, other_change: float) -> float:
    def derivative(step: float) -> float:
        return other_change + float((slope * np.square(aboard + step * change)) @ change)

    return 1.0 if derivative(1.0) <= 0 else brentq(derivative, 0.0, 1.0)
