"""Spreading a thin sample of trips over the pairs of zones around them.

A survey's few trips fall on some pairs by chance, and a search would time the network for just those. Each trip's two
ends are spread by a normal kernel of the distance, among the pairs that have a journey, and every trip is kept.
"""

from dataclasses import replace

import numpy as np

from supply.arrays import Bools, Floats
from supply.goals import Goal, Response
from supply.transit.geometry import distance_km
from supply.transit.model import NetworkModel

_NEGLIGIBLE_SHARE = 1e-9  # of all riders; a pair with fewer is dropped


def smoothed(goal: Goal, model: NetworkModel, is_served: Bools, bandwidth_km: float) -> Goal:
    """`is_served` is by origin and destination. Each pair's tastes are the mean of those of the riders whom it gets."""
    places, ends, (riders, *tastes) = model.zones.positions, model.ends(goal.markets), goal.response
    kernel = np.exp(-((distance_km(places[:, None], places) / bandwidth_km) ** 2) / 2)
    reach = (kernel @ is_served @ kernel)[ends]
    riders = np.divide(riders, reach, out=np.zeros(len(reach)), where=is_served[ends])

    def spread(by_market: Floats) -> Floats:
        matrix = np.zeros(is_served.shape)
        matrix[ends] = by_market
        return kernel @ matrix @ kernel * is_served

    everywhere = spread(riders)
    pairs = np.nonzero(everywhere > _NEGLIGIBLE_SHARE * everywhere.sum())
    means = (spread(riders * taste)[pairs] / everywhere[pairs] for taste in tastes)
    names = np.array(model.zones.names, dtype=object)
    markets = list(zip(names[pairs[0]], names[pairs[1]], strict=True))
    return replace(goal, markets=markets, response=Response(everywhere[pairs], *means))
