"""The departures from a transfer point on whole minutes, and the vehicles that run them. Times are minutes.

A departure takes a vehicle for its route's round trip, layover and slack. The vehicle may then take any departure from
the same place. Such trips form an interval graph, so giving each the vehicle that has stood longest uses the fewest:
as many as are away at the busiest moment.
"""

import heapq
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from supply.transfers.timetable import Schedule

_ROUNDING_MIN = 1e-6  # times that differ by less are the same


def departure_table(
    schedules: Mapping[str, Schedule], round_trips_min: Mapping[str, float], start_min: float, end_min: float
) -> pd.DataFrame:
    """List the departures from one place, and block them into the fewest vehicles.

    Args:
        schedules: Each route's schedule. All these routes may share vehicles.
        round_trips_min: Each route's running time and layover, without slack.
        start_min: The time of a pulse, at which the table starts, in minutes after midnight.
        end_min: The time before which it ends.

    Returns:
        A row for each departure, in order, with its `route`, when the route is due (`arrives_min`) and leaves
        (`departs_min`) in whole minutes after midnight, and its `vehicle`, counted from 1.
    """
    trips: list[tuple[int, int, str, float]] = []
    for name, schedule in with_whole_slacks(schedules, round_trips_min).items():
        if math.isfinite(schedule.headway_min):
            first = start_min + schedule.offset_min % schedule.headway_min
            for time in np.arange(first, end_min - _ROUNDING_MIN, schedule.headway_min).tolist():
                departs = _nearest_minute(time)
                free_at = departs + round_trips_min[name] + schedule.slack_min
                trips.append((departs, departs - round(schedule.slack_min), name, free_at))
    trips.sort(key=lambda trip: trip[0])

    rows = []
    fleet: list[tuple[float, int]] = []  # a heap of when each vehicle is free, and its number
    for departs, arrives, name, free_at in trips:
        has_free_vehicle = fleet and fleet[0][0] <= departs + _ROUNDING_MIN
        vehicle = heapq.heappop(fleet)[1] if has_free_vehicle else len(fleet) + 1
        heapq.heappush(fleet, (free_at, vehicle))
        rows.append((name, arrives, departs, vehicle))
    return pd.DataFrame(rows, columns=["route", "arrives_min", "departs_min", "vehicle"])


def peak_vehicles(departures: pd.DataFrame) -> int:
    """The whole vehicles that a `departure_table` takes."""
    return int(departures["vehicle"].nunique())


def with_whole_slacks(schedules: Mapping[str, Schedule], round_trips_min: Mapping[str, float]) -> dict[str, Schedule]:
    """Each slack at the nearest whole minute, or at the one below where rounding up would take another vehicle."""
    rounded = {}
    for name, schedule in schedules.items():
        headway, round_trip = schedule.headway_min, round_trips_min[name]
        slack = _nearest_minute(schedule.slack_min)
        if _own_vehicles(round_trip + slack, headway) > _own_vehicles(round_trip + schedule.slack_min, headway):
            slack -= 1
        rounded[name] = replace(schedule, slack_min=float(slack))
    return rounded


def _own_vehicles(cycle_min: float, headway_min: float) -> int:
    return math.ceil((cycle_min - _ROUNDING_MIN) / headway_min)


def _nearest_minute(time: float) -> int:
    """Halves always go up, so that routes that leave together still do."""
    return math.floor(time + 0.5 + _ROUNDING_MIN)
