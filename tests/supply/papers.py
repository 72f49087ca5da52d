"""The inputs of Lee and Schonfeld (1993) and Chowdhury and Chien (2001), and random terminals and rail lines."""

import itertools
from dataclasses import replace

import numpy as np

from modeshift.study.cases import Case
from modeshift.study.loading import Study
from supply import Feeder, NormalLateness, RailFeeder, Route, Schedule, Station, TimedTransfer, Timetable
from supply.terminal.route import with_scaled_riders
from tests.real_data import ROOT


def example(name, **changes):
    """The problem of a bundled study."""
    return replace(Case.read(Study.load(ROOT / "modeshift" / "examples" / name)).problem, **changes)


def three_routes(**options):
    rows = [("1", 120, 7.5, 2.5), ("2", 150, 10, 3), ("3", 90, 12.5, 3.5)]
    routes = [
        Route(
            name,
            riders_per_h=q,
            round_trip_min=6 * miles,
            ride_min=3 * miles,
            vehicle_cost_per_h=40.02,
            lateness=NormalLateness(sd),
        )
        for name, q, miles, sd in rows
    ]
    flows = {("1", "2"): 90, ("1", "3"): 30, ("2", "3"): 60}
    return TimedTransfer(
        routes, flows | {pair[::-1]: q for pair, q in flows.items()}, wait_value_per_h=12, ride_value_per_h=6, **options
    )


def ten_routes(**options):
    return example("terminal", **options)


def random_terminal(count, seed, each=None, **options):
    random = np.random.default_rng(seed)
    riders, minutes = np.exp(random.uniform(np.log(8), np.log(150), count)), random.uniform(30, 84, count)
    routes = [
        Route(
            str(n),
            riders_per_h=riders[n],
            round_trip_min=minutes[n],
            ride_min=minutes[n] / 2,
            vehicle_cost_per_h=40,
            **{"lateness": NormalLateness(random.uniform(1, 3.5))} | (each or {}),
        )
        for n in range(count)
    ]
    shares = random.dirichlet(np.full(count - 1, 3), count)
    transfers = {
        (str(i), str(j)): riders[i] * shares[i, j - (j > i)] for i in range(count) for j in range(count) if i != j
    }
    return TimedTransfer(routes, transfers, wait_value_per_h=12, ride_value_per_h=6, **options)


def random_line(seed, **options):
    """A line of three stations and four feeders, and its riders by market."""
    random = np.random.default_rng(seed)
    routes = [
        Feeder(n, n[0], length_km=random.uniform(5, 15), lateness=NormalLateness(random.uniform(0.5, 4)))
        for n in ("A1", "A2", "B1", "B2")
    ]
    line = RailFeeder(
        [Station(name, km) for name, km in zip("ABC", (0, 9, 25), strict=True)],
        routes,
        wait_value_per_h=8,
        ride_value_per_h=5,
        bus_cost_per_h=70,
        train_cost_per_h=200,
        bus_speed_kmh=30,
        train_speed_kmh=60,
        bus_capacity=40,
        **options,
    )
    markets = [(a, b) for a, b in itertools.permutations(line.places, 2) if a[0] != b[0] or len(a + b) == 4]
    riders = dict(zip(markets, random.gamma(0.6, 25, len(markets)), strict=True))
    return line.with_riders(riders), riders


def scaled(terminal, factor):
    """With every flow of riders multiplied."""
    routes = [with_scaled_riders(route, factor) for route in terminal.routes]
    transfers = {pair: factor * riders for pair, riders in terminal.transfers.items()}
    return replace(terminal, routes=routes, transfers=transfers)


def reachable(problem, start, choices):
    """The values of `choices(design)` that a chain of neighbours reaches from a design."""
    found, unvisited = {choices(start)}, [start]
    while unvisited:
        for design in problem.neighbours(unvisited.pop()):
            if choices(design) not in found:
                found.add(choices(design))
                unvisited.append(design)
    return found


def timetable(headways, slacks=None, cycle=None):
    """Routes are named from 1. Without slacks, they are untimed."""
    rows = zip(headways, slacks or [0] * len(headways), strict=True)
    return Timetable({str(n): Schedule(h, w, slacks is not None) for n, (h, w) in enumerate(rows, 1)}, cycle)
