"""The inputs of Lan and Chiou (1999), and random corridors."""

from itertools import combinations

import numpy as np

from supply import Intercity, IntercityRoute, Town

RATES = {
    "service_day_h": 18,
    "wait_value_per_h": 60,
    "transfer_value_per_h": 180,
    "transfer_penalty": 50,
    "stop_penalty": 10,
    "bus_cost_per_km": 30,
    "bus_cost_per_day": 1000,
    "freeway_speed_kmh": 90,
    "local_speed_kmh": 30,
    "bus_capacity": 40,
}


def lan_chiou(**options):
    towns = [Town(str(n + 1), 30 * n, 3) for n in range(6)]
    pairs = enumerate(combinations("123456", 2), 1)
    routes = [IntercityRoute(str(n), *pair, forward_per_day=20 * n, backward_per_day=20 * n) for n, pair in pairs]
    return Intercity(towns, routes, **RATES | {"hubs_km": [45, 105]} | options)


def random_corridor(terminals, seed, routes=None, riders=(20, 300), **options):
    """Terminals about 30 km apart, two hubs, and a route for each pair or for some."""
    random = np.random.default_rng(seed)
    positions = np.cumsum(random.uniform(20, 40, terminals))
    towns = [Town(str(n), positions[n], random.uniform(1, 6)) for n in range(terminals)]
    pairs = random.permutation(list(combinations(range(terminals), 2)))[:routes]
    sizes = random.uniform(*riders, (len(pairs), 1)) * random.uniform(0.8, 1.2, (len(pairs), 2))
    with_riders = [
        IntercityRoute(f"{a}-{b}", str(a), str(b), forward_per_day=q[0], backward_per_day=q[1])
        for (a, b), q in zip(pairs, sizes, strict=True)
    ]
    hubs = (positions[0] + np.ptp(positions) * np.array([0.33, 0.67])).round().tolist()
    return Intercity(towns, with_riders, **RATES | {"hubs_km": hubs} | options)
