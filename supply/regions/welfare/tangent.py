"""The linear demand that is tangent to a true one, at a design and its riders.

Market ij has Q_ij riders at the generalised cost g_ij, which is its fare plus the value of its time. Under linear
demand, every market empties at one "choke" cost c, so Q_ij = q_ij (1 - g_ij / c), and a unit of fare loses
Q_ij / (c - g_ij) of its riders. So c is the root of

    sum_ij Q_ij / (c - g_ij) = the riders that the true demand loses to a unit of fare

The potential trips q_ij follow, and each sensitivity is a value of time over c.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from supply.regions.area import ServiceArea
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.elastic.model import ElasticModel, Sensitivities
from supply.regions.welfare.fixed.model import FixedDemandModel

_CLEAR_OF_POLE = 1e-12  # relative; the search for c starts this far above the highest cost, where the sum is infinite


def tangent_model(model: FixedDemandModel, design: FarePlan, riders_lost_per_unit_fare: float) -> ElasticModel:
    """The linear demand with the model's riders at this design. There must be some riders, and some must be lost."""
    area, values = model.system.area, model.values
    origins, destinations = np.nonzero(area.trips)
    riders = area.trips[origins, destinations]
    places = area.places
    markets = [(places[origin], places[destination]) for origin, destination in zip(origins, destinations, strict=True)]
    service = model.run(design).level_of_service(markets)
    # A liking for flexible buses counts as a dislike of conventional ones, so that no cost is negative.
    costs = (service["fare"] + values.cost_per_trip(service)).to_numpy() + max(-model.flexible_penalty, 0.0)

    def excess_loss(choke_cost: float) -> float:
        return float((riders / (choke_cost - costs)).sum()) - riders_lost_per_unit_fare

    highest = costs.max() + 2 * riders.sum() / riders_lost_per_unit_fare  # here the sum is at most half of the loss
    choke_cost = brentq(excess_loss, costs.max() + _CLEAR_OF_POLE * highest, highest)

    potential = np.zeros_like(area.trips)
    potential[origins, destinations] = riders / (1 - costs / choke_cost)
    sensitivities = Sensitivities(
        wait_per_h=(values.wait_per_h or 0.0) / choke_cost,
        ride_per_h=(values.ride_per_h or 0.0) / choke_cost,
        walk_per_h=(values.walk_per_h or 0.0) / choke_cost,
        transfer_per_h=(values.transfer_per_h or 0.0) / choke_cost,
        fare=1 / choke_cost,
        flexible=model.flexible_penalty / choke_cost,
    )
    system = replace(model.system, area=ServiceArea(area.regions, potential))
    return ElasticModel(system, sensitivities, tours_follow_riders=True)
