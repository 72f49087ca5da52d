"""Intercity corridors, road assignment and fleet allocation."""

from dataclasses import replace

from tests.supply.contract import Case
from tests.supply.corridors import random_corridor
from tests.supply.networks import corridor, grid, with_lines


def intercity(name, seed, held=(), **options):
    """With no penalties for transfers and stops, as a level of service does not cost them."""
    problem = random_corridor(5, seed, 6, transfer_penalty=0, stop_penalty=0, bus_cost_per_km=5, **options)
    problem = replace(
        problem, routes=[replace(route, direct=number in held) for number, route in enumerate(problem.routes)]
    )
    riders = {}
    for route in problem.routes:
        riders[route.origin, route.destination] = route.forward_per_day / problem.service_day_h
        riders[route.destination, route.origin] = route.backward_per_day / problem.service_day_h
    return Case(name, problem, riders, hours=problem.service_day_h)


CASES = [
    intercity("intercity", 0, fare=1.0, fare_per_km=0.05),
    intercity("intercity-limits", 1, held=[0], max_transfers=1, max_headway_min=90, bus_capacity=25),
    intercity("intercity-stepwise", 2, method="stepwise", headway_step_min=15),
    Case("assignment", grid(3, 0)),
    Case("fleet-revenue", corridor(objective="revenue", bus_fleet=5, gap=1e-8)),
    Case("fleet-riders-and-rail", corridor(objective="riders", bus_fleet=4, rail_fleet=2, gap=1e-8)),
    Case("fleet-welfare", with_lines(grid(3, 0), 2, 0, buses=2, gap=1e-8)),
]
