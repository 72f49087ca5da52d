"""The inputs of Lee and Schonfeld (1993) and Chowdhury and Chien (2001), and random terminals."""

from dataclasses import replace

import numpy as np

from modeshift.study.cases import Case
from modeshift.study.loading import Study
from supply import NormalLateness, Route, Schedule, TimedTransfer, Timetable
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
        Route(str(n), riders_per_h=riders[n], round_trip_min=minutes[n], ride_min=minutes[n] / 2, vehicle_cost_per_h=40,
              **{"lateness": NormalLateness(random.uniform(1, 3.5))} | (each or {}))
        for n in range(count)
    ]  # fmt: skip
    shares = random.dirichlet(np.full(count - 1, 3), count)
    transfers = {
        (str(i), str(j)): riders[i] * shares[i, j - (j > i)] for i in range(count) for j in range(count) if i != j
    }
    return TimedTransfer(routes, transfers, wait_value_per_h=12, ride_value_per_h=6, **options)


def timetable(headways, slacks=None, cycle=None):
    """Routes are named from 1. Without slacks, they are untimed."""
    own = zip(headways, slacks or [0] * len(headways), strict=True)
    return Timetable({str(n): Schedule(h, w, slacks is not None) for n, (h, w) in enumerate(own, 1)}, cycle)
