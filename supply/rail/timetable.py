"""A design of the rail line as departures on whole minutes, and the whole vehicles that they take.

Trains turn at once at one end of the line, the anchor, so that timed feeders there meet both directions. They take all
their rest at the other end. A timed feeder leaves with the train that it meets, and a station's feeders share buses.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.rail.model import RailLine
from supply.rail.parts import RailPlan
from supply.rail.station import TRAINS, FeederStation
from supply.transfers.departures import departure_table, sustained_vehicles, with_whole_slacks
from supply.transfers.timetable import Schedule

_ROUNDING_MIN = 1e-6  # times that differ by less are the same


class _Buses(NamedTuple):
    """One station's feeders as `supply.transfers.departures` takes them."""

    schedules: dict[str, Schedule]
    round_trips_min: dict[str, float]


def departures(line: RailLine, design: RailPlan, start_min: float, end_min: float) -> pd.DataFrame:
    """The table of `RailFeeder.departures`."""
    headway, train_times = design.train_headway_min, _train_times(line, design)
    trains = vehicles_so_far = line.trains.whole(headway)
    with_feeders = {station.index: station for station in line.feeder_stations}
    last = len(line.stations) - 1
    tables = {}
    for index in sorted({0, last, *with_feeders}):
        parts = []
        for name, time, terminus in zip(TRAINS, train_times[:, index].tolist(), (last, 0), strict=True):
            if index != terminus:
                runs = departure_table({name: Schedule(headway, offset_min=time)}, {name: 0.0}, start_min, end_min)
                parts.append(runs.assign(vehicle=(np.arange(len(runs)) - int(time // headway)) % trains + 1))
        if index in with_feeders:
            buses = _buses(line, with_feeders[index], design, train_times)
            runs = departure_table(*buses, start_min, end_min)
            parts.append(runs.assign(vehicle=runs["vehicle"] + vehicles_so_far))
            vehicles_so_far += runs["vehicle"].nunique()
        served = [part for part in parts if len(part)] or parts  # an empty table would undo the columns' types
        tables[line.stations[index].name] = pd.concat(served).sort_values("departs_min", kind="stable")
    return pd.concat(tables, names=["station"]).reset_index("station").reset_index(drop=True)


def peak_vehicles(line: RailLine, design: RailPlan, start_min: float, end_min: float) -> int:
    """The whole trains and buses that those departures take, with the ones that are away at their start."""
    train_times = _train_times(line, design)
    by_station = [_buses(line, station, design, train_times) for station in line.feeder_stations]
    buses = sum(sustained_vehicles(*buses, start_min, end_min) for buses in by_station)
    return line.trains.whole(design.train_headway_min) + buses


def as_printed(line: RailLine, design: RailPlan) -> RailPlan:
    """The design with the slacks of its table of departures."""
    train_times = _train_times(line, design)
    routes = dict(design.routes)
    for station in line.feeder_stations:
        for name, printed in with_whole_slacks(*_buses(line, station, design, train_times)).items():
            routes[name] = replace(routes[name], slack_min=printed.slack_min)
    return replace(design, routes=routes)


def far_end_wait_min(line: RailLine, design: RailPlan) -> float:
    """Where both ends have timed feeders, how long those at the last leave after a train has come in; otherwise 0.

    The model takes it to be 0, which a timetable can give at both ends only if the round trip is whole headways.
    """
    if len(_timed_ends(line, design)) < 2:
        return 0.0
    arriving, leaving = _train_times(line, design)[:, -1].tolist()
    return max(float((leaving - arriving + _ROUNDING_MIN) % design.train_headway_min - _ROUNDING_MIN), 0.0)


def _timed_ends(line: RailLine, design: RailPlan) -> list[int]:
    """The positions of those ends of the line that have timed feeders."""
    for station in line.feeder_stations:
        station.pulse(design)  # refuses a design that lacks a feeder or a direction
    ends = [station for station in line.feeder_stations if station.is_end]
    return [end.index for end in ends if any(design.routes[name].timed for name in end.route_names)]


def _train_times(line: RailLine, design: RailPlan) -> Floats:
    """Directions by stations: the minutes after it left the anchor at which one train is done at each station."""
    headway = design.train_headway_min
    dwell = headway * (line.boardings + line.alightings) / line.parameters.train.boardings_per_h
    up_the_line = line.run_min + dwell[0].cumsum()
    down_the_line = line.run_min[-1] - line.run_min + dwell[1, ::-1].cumsum()[::-1]
    times = np.array([up_the_line - up_the_line[0], down_the_line - down_the_line[-1]])
    # The anchor is the first station, unless only the last has timed feeders.
    inbound, anchor = (0, -1) if _timed_ends(line, design) == [len(line.stations) - 1] else (1, 0)
    back_at_anchor = line.trains.whole(headway) * headway - dwell[1 - inbound, anchor]
    times[inbound] += back_at_anchor - times[inbound, anchor]
    return times


def _buses(line: RailLine, station: FeederStation, design: RailPlan, train_times: Floats) -> _Buses:
    """A station's schedules, with the timed ones set to the train that leaves with them, and round trips with dwell."""
    if station.is_end:
        row = 0 if station.index == 0 else 1
    else:
        row = design.directions.get(station.name, 1) - 1
    round_trips = station.todays_round_trip_min if design == line.today else station.round_trip_min
    buses = _Buses({}, {})
    for name, round_trip, dwelling in zip(station.route_names, round_trips, station.dwell_vehicles, strict=True):
        schedule = design.routes[name]
        if schedule.timed:
            schedule = replace(schedule, offset_min=float(train_times[row, station.index]))
        buses.schedules[name] = schedule
        buses.round_trips_min[name] = float(round_trip + (dwelling * schedule.headway_min if dwelling else 0.0))
    return buses
