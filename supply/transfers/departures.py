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

from supply.arrays import Floats, Ints
from supply.errors import ServiceError
from supply.transfers.timetable import Schedule

_ROUNDING_MIN = 1e-6  # times that differ by less are the same
_LONGEST_WINDOW_MIN = 24 * 60


def check_window(start_min: float, end_min: float) -> None:
    """Raise `ServiceError` unless a table of departures ends after it starts, by at most a day."""
    if not 0 < end_min - start_min <= _LONGEST_WINDOW_MIN:
        raise ServiceError(f"The departures run from minute {start_min:g} to {end_min:g}. End later, by at most a day.")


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
        for departs in _departures(schedule, start_min, end_min).tolist():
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


def sustained_vehicles(
    schedules: Mapping[str, Schedule], round_trips_min: Mapping[str, float], start_min: float, end_min: float
) -> int:
    """The vehicles of the same `departure_table` if the service already runs, so that some are away at its start."""
    departures: list[int] = []
    returns: list[float] = []
    for name, schedule in with_whole_slacks(schedules, round_trips_min).items():
        away_min = round_trips_min[name] + schedule.slack_min
        times = _departures(schedule, start_min, end_min, lead_in_min=away_min)
        departures += times.tolist()
        returns += (times + away_min - _ROUNDING_MIN).tolist()
    moments = np.maximum(departures, start_min)
    left = np.searchsorted(np.sort(departures), moments, side="right")
    return int((left - np.searchsorted(np.sort(returns), moments, side="right")).max(initial=0))


def with_whole_slacks(schedules: Mapping[str, Schedule], round_trips_min: Mapping[str, float]) -> dict[str, Schedule]:
    """Each slack at the nearest whole minute, or at the one below where rounding up would take another vehicle."""
    rounded = {}
    for name, schedule in schedules.items():
        headway, round_trip = schedule.headway_min, round_trips_min[name]
        slack = int(_nearest_minute(schedule.slack_min))
        if _own_vehicles(round_trip + slack, headway) > _own_vehicles(round_trip + schedule.slack_min, headway):
            slack -= 1
        rounded[name] = replace(schedule, slack_min=float(slack))
    return rounded


def _departures(schedule: Schedule, start_min: float, end_min: float, lead_in_min: float = 0.0) -> Ints:
    """A route's departures from a pulse at `start_min`, with those of at least `lead_in_min` before it."""
    headway = schedule.headway_min
    if math.isinf(headway):
        return np.array([], dtype=np.intp)
    first = start_min + schedule.offset_min % headway - headway * math.ceil(lead_in_min / headway)
    return _nearest_minute(np.arange(first, end_min - _ROUNDING_MIN, headway))


def _own_vehicles(cycle_min: float, headway_min: float) -> int:
    return math.ceil((cycle_min - _ROUNDING_MIN) / headway_min)


def _nearest_minute(times: Floats | float) -> Ints:
    """Halves always go up, so that routes that leave together still do."""
    return np.floor(np.asarray(times) + 0.5 + _ROUNDING_MIN).astype(np.intp)
