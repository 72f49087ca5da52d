"""The cheapest form of network for a set of routes, and what it saves on running them direct. Compiled."""

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.intercity.corridor import HIGH, LOW, NO_HUB, Corridor
from supply.intercity.headways import best_headways
from supply.intercity.layout import lay_out


@compiled
def best_network(corridor: Corridor, routes: Ints, cutoff: float) -> tuple[float, int, int]:
    """The least cost of any network for these routes, with its low and its high hub.

    It tries the feeder network, each hub and each pair of hubs. The cost is infinite unless it is below `cutoff`.
    """
    best_cost, _ = best_headways(corridor, routes, lay_out(corridor, routes, NO_HUB, NO_HUB), cutoff)
    best_low = best_high = NO_HUB
    if len(routes) == 1:
        return best_cost, best_low, best_high
    # Every route must cross a hub, so none may end before the low hub or start after the high one.
    first_end_km = corridor.position_km[corridor.ends[routes, HIGH].min()]
    last_start_km = corridor.position_km[corridor.ends[routes, LOW].max()]
    for low_hub in range(len(corridor.hubs_km)):
        for high_hub in range(low_hub, len(corridor.hubs_km)):
            if corridor.hubs_km[low_hub] < first_end_km and corridor.hubs_km[high_hub] > last_start_km:
                layout = lay_out(corridor, routes, low_hub, high_hub)
                cost, _ = best_headways(corridor, routes, layout, min(best_cost, cutoff))
                if cost < best_cost:
                    best_cost, best_low, best_high = cost, low_hub, high_hub
    return best_cost, best_low, best_high


@compiled
def network_saving(corridor: Corridor, routes: Ints, direct_costs: Floats, threshold: float) -> float:
    """What the best network of these routes saves on running each direct.

    It is 0 if the saving is not above `threshold`, or above 0. A higher threshold makes that quicker to find out.
    """
    if len(routes) < 2:
        return 0.0
    all_direct = direct_costs[routes].sum()
    cost, _, _ = best_network(corridor, routes, all_direct - max(threshold, 0.0))
    return max(all_direct - cost, 0.0)


@compiled
def savings_of_subsets(corridor: Corridor, routes: Ints, direct_costs: Floats) -> Floats:
    """The saving of every subset of the routes. Bit k of a subset's index says whether it holds `routes[k]`."""
    savings = np.zeros(1 << len(routes))
    bits = np.arange(len(routes))
    for subset in range(1, len(savings)):
        savings[subset] = network_saving(corridor, routes[(subset >> bits) & 1 == 1], direct_costs, 0.0)
    return savings
