"""A timetable's vehicles and distance, compared like with like.

Today's vehicles come from the feed's blocks. A changed timetable has today's plus the difference between the two when
both are chained by one rule, so a change that does nothing saves nothing. What is changed for the whole day is counted
in the window. What is changed in the window alone is counted wherever it falls, or work could be pushed over its edge.
A search's design has blocks of its own, and is set against today's trips as the search would block them.
"""

from typing import NamedTuple

import numpy as np

from supply.arrays import Floats
from supply.transit.blocks import BlockingRule, Duties, feed_successors, inferred_successors, own_successors
from supply.transit.modes import is_bus
from supply.transit.timetable import NetworkTimetable, TimeWindow


class Fleet(NamedTuple):
    vehicles: float  # the mean in service over the window
    peak_vehicles: int
    by_rule: float  # the vehicles of this timetable, as the rule chains it
    bus_km_per_h: float


def fleet_of(timetable: NetworkTimetable, today: NetworkTimetable, window: TimeWindow, rule: BlockingRule) -> Fleet:
    if timetable.searched and timetable.searched.unchanged:
        before, unchanged = fleet_of(timetable.searched.today, today, window, rule), timetable.searched.unchanged
        added = _by_own_blocks(timetable, window) - _by_own_blocks(unchanged, window)
        added[:2] += timetable.searched.surcharge
        vehicles, peak, bus_km_per_h = added.tolist()
        running = Duties(timetable.starts_s, timetable.ends_s).mean_vehicles(window).sum()
        return Fleet(
            max(before.vehicles + vehicles, float(running)),  # a deep cut in a short window saves much outside it
            before.peak_vehicles + round(peak),
            before.by_rule + vehicles,
            before.bus_km_per_h + bus_km_per_h,
        )
    own = Duties.of(today, own_successors(today, rule))
    vehicles, peak = float(own.mean_vehicles(window).sum()), own.peak_vehicles(window)
    by_rule, peak_by_rule, bus_km_per_h = _by_rule(timetable, window, rule)
    today_by_rule, todays_peak_by_rule, _ = _by_rule(today, window, rule)
    if timetable is today:
        return Fleet(vehicles, peak, by_rule, bus_km_per_h)
    # The rule may need more than the agency does, and a deep cut would then leave fewer than are running.
    running = Duties(timetable.starts_s, timetable.ends_s)
    return Fleet(
        max(vehicles + by_rule - today_by_rule, min(float(running.mean_vehicles(window).sum()), by_rule)),
        max(peak + peak_by_rule - todays_peak_by_rule, running.peak_vehicles(window)),
        by_rule,
        bus_km_per_h,
    )


def _by_own_blocks(timetable: NetworkTimetable, window: TimeWindow) -> np.ndarray:
    """The whole day's time in service and distance of buses, each over the window's length, and the window's peak."""
    duties = Duties.of(timetable, feed_successors(timetable))
    seconds, km = (duties.ends_s - duties.starts_s).sum(), bus_km(timetable).sum()
    return np.array([seconds / window.length_s, duties.peak_vehicles(window), 3600 * km / window.length_s])


def bus_km(timetable: NetworkTimetable) -> Floats:
    """By trip, its length if it is a bus's, and otherwise 0."""
    by_bus = timetable.routes["route_type"].map(is_bus).to_numpy(dtype=bool)[timetable.route_of_trip]
    return by_bus * timetable.trip_km


def _by_rule(timetable: NetworkTimetable, window: TimeWindow, rule: BlockingRule) -> tuple[float, int, float]:
    """The mean vehicles, their peak, and the kilometres an hour of buses."""
    all_day = timetable.before_window_edits or timetable
    whole_day = TimeWindow(-np.inf, np.inf)
    totals = _totals(all_day, window, rule)
    if all_day is not timetable:
        totals += _totals(timetable, whole_day, rule) - _totals(all_day, whole_day, rule)
    peak = Duties.of(timetable, inferred_successors(timetable, rule)).peak_vehicles(window)
    return float(totals[0] / window.length_s), peak, float(3600 * totals[1] / window.length_s)


def _totals(timetable: NetworkTimetable, window: TimeWindow, rule: BlockingRule) -> np.ndarray:
    """The seconds in service and the kilometres of buses, within a window."""
    duties = Duties.of(timetable, inferred_successors(timetable, rule))
    starts_s, ends_s = timetable.starts_s, timetable.ends_s
    share_inside = window.overlap_s(starts_s, ends_s) / np.maximum(ends_s - starts_s, 1.0)
    return np.array([window.overlap_s(duties.starts_s, duties.ends_s).sum(), share_inside @ bus_km(timetable)])
