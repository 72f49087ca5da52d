"""Random rail lines of any size."""

import itertools

import numpy as np

from supply import Feeder, NormalLateness, RailFeeder, Station


def long_line(seed, stations=14, feeders=30, **options):
    """A line whose feeders end at stations drawn at random, with riders between all its places."""
    random = np.random.default_rng(seed)
    positions = np.cumsum(random.uniform(1, 4, stations)).tolist()
    routes = [
        Feeder(
            f"F{number}",
            f"S{random.integers(stations)}",
            length_km=random.uniform(4, 15),
            lateness=NormalLateness(random.uniform(0.5, 4)),
        )
        for number in range(feeders)
    ]
    costs = {"wait_value_per_h": 8, "ride_value_per_h": 5, "bus_cost_per_h": 70, "train_cost_per_h": 400}
    line = RailFeeder(
        [Station(f"S{number}", km) for number, km in enumerate(positions)],
        routes,
        bus_speed_kmh=30,
        train_speed_kmh=60,
        **costs | options,
    )
    station_of = {route.name: route.station for route in routes}
    size = {place: random.lognormal(0, 0.6) for place in line.places}
    riders = {}
    for origin, destination in itertools.permutations(line.places, 2):
        if station_of.get(origin, origin) != station_of.get(destination, destination):
            riders[origin, destination] = size[origin] * size[destination] * random.gamma(0.6, 60 / len(size))
        elif origin in station_of and destination in station_of:
            riders[origin, destination] = random.gamma(0.6, 20)
    return line.with_riders(riders)
