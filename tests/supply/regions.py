"""The inputs of Kim and Schonfeld (2014) and Chen, Schonfeld and Miller-Hooks (2015), and random regions."""

import numpy as np
import pandas as pd

from supply import Region, ServiceType, WelfareDesign
from tests.real_data import real

MILE = 1.609344
KIM = {
    "bus_cost_per_h": 50,
    "seat_cost_per_h": 0.2,
    "conventional_speed_kmh": 30 * MILE,
    "flexible_speed_kmh": 25 * MILE,
}
KIM |= {"wait_value_per_h": 10, "ride_value_per_h": 10, "access_value_per_h": 15, "transfer_value_per_h": 14.4}
CHEN = {"bus_cost_per_h": 50, "local_speed_kmh": 20 * MILE, "max_subsidy_per_h": 600, "fare_sensitivity": 0.03}
CHEN |= {"wait_sensitivity_per_h": 0.3, "access_sensitivity_per_h": 0.45, "ride_sensitivity_per_h": 0.15}


def region(name, haul, length, width, sd=0.0, **held):
    return Region(
        name, line_haul_km=haul * MILE, length_km=length * MILE, width_km=width * MILE, arrival_sd_min=sd, **held
    )


def kim(case, **options):
    regions, trips = (
        pd.read_csv(real(f"papers/kim-schonfeld/{name}.csv"), dtype={"case": str}).query(f"case == '{case}'")
        for name in ("regions", "demand")
    )
    flows = {
        (row[2].replace("Terminal", "terminal"), row[3].replace("Terminal", "terminal")): 60 * row[4]
        for row in trips.itertuples()
    }
    return ServiceType([region(*row[2:]) for row in regions.itertuples()], flows, **KIM | options)


def chen(factor=1, each=None, **options):
    regions = [
        region(name, *shape, **each or {}) for name, shape in {"1": (10, 4, 5), "2": (5, 3, 2), "3": (4, 6, 5)}.items()
    ]
    matrix = [[0, 80, 20, 100], [40, 0, 30, 130], [20, 30, 0, 50], [80, 100, 40, 0]]
    places = ["terminal", "1", "2", "3"]
    trips = {(places[i], places[j]): factor * count for (i, j), count in np.ndenumerate(matrix) if count}
    return WelfareDesign(regions, trips, **CHEN | {"accounting": "published", "operation": "timed"} | options)


def random_regions(count, seed, spread=0.0, **held):
    """Regions, and trips that give each about 400 ends an hour."""
    random = np.random.default_rng(seed)
    regions = [
        region(str(n), *random.uniform([3, 2, 2], [10, 6, 5]), spread * random.uniform(0.3, 1), **held)
        for n in range(count)
    ]
    places, sizes = [*map(str, range(count)), "terminal"], np.append(random.uniform(0.3, 1.7, count), count / 3)
    matrix = 200 * np.outer(sizes, sizes) / sizes.sum() * random.uniform(0.5, 1.5, (count + 1, count + 1))
    return regions, {(places[i], places[j]): trips for (i, j), trips in np.ndenumerate(matrix) if i != j}


def reachable(problem, start):
    """Every design that a chain of neighbours leads to."""
    found, unvisited = {repr(start): start}, [start]
    while unvisited:
        for design in problem.neighbours(unvisited.pop()):
            if found.setdefault(repr(design), design) is design:
                unvisited.append(design)
    return list(found.values())
