"""The second stage of the procedure of Chowdhury and Chien (2001): a greedy drop heuristic, which gives no bound.

The first stage is the best uncoordinated design. The second times every feeder to its station's busier direction, and
then drops one feeder in each iteration: one whose buses are full, or else the one with the fewest riders to and from
that train. Each iteration optimises the headway and the slacks, and the cheapest iteration is the answer.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.rail.model import RailLine
from supply.rail.network import best_for_group
from supply.rail.station import trains_met
from supply.transfers.hub import LIMIT_TOLERANCE
from supply.transfers.network import Network, Plan


class _Iteration(NamedTuple):
    """A row of the table of iterations."""

    timed_routes: int
    train_headway_min: float
    cost_per_h: float
    dropped_next: str


def drop_feeders(line: RailLine, network: Network) -> tuple[Plan, pd.DataFrame]:
    """The best iteration's plan, or the untimed plan if none is feasible, and the table of iterations."""
    variants = []
    train_riders: dict[str, float] = {}
    capacity_headway: dict[str, float] = {}
    for station in line.feeder_stations:
        by_train = station.to_train + station.from_train.T
        by_variant = [by_train @ trains_met(direction) for direction in station.directions]
        busier = int(np.argmax([riders.sum() for riders in by_variant]))
        variants.append(busier)
        train_riders |= zip(station.route_names, by_variant[busier].tolist(), strict=True)
        capacity_headway |= zip(station.route_names, station.capacity_headways.tolist(), strict=True)

    group = sorted(train_riders, key=lambda name: -train_riders[name])
    plans, iterations = [], []
    while group:
        plan = best_for_group(line, network, variants, group)
        fullest = min(group, key=lambda name: capacity_headway[name])
        is_full = capacity_headway[fullest] <= plan.cycle * (1 + LIMIT_TOLERANCE)
        dropped = fullest if is_full else group[-1]
        plans.append(plan)
        iterations.append(_Iteration(len(group), plan.cycle, plan.cost, dropped))
        group.remove(dropped)

    best = min(plans, key=lambda plan: plan.cost)
    if not math.isfinite(best.cost):
        best = best_for_group(line, network, variants, timed=())
    return best, pd.DataFrame(iterations, pd.RangeIndex(1, len(iterations) + 1, name="iteration"))
