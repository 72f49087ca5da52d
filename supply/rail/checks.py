"""Checks that a rail line's stations, feeders and counts of riders agree with each other."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np

from supply.arrays import Floats
from supply.errors import ServiceError, check_known, check_names
from supply.rail.model import RailLine
from supply.transfers.timetable import slack_fault

MAX_STATIONS = 500
MAX_ROUTES = 1000
MAX_ROUTES_AT_A_STATION = 60

_ROUNDING_SHARE = 1e-9  # of all boardings, by which counts may disagree


def check_line(line: RailLine) -> None:
    """Raise `ServiceError` at the first fault in the line's names, places, flows or service of today."""
    _check_places(line)
    _check_transfers(line)
    _check_counts(line)
    _check_today(line)


def check_has_today(line: RailLine) -> None:
    """Raise `ServiceError` unless the train and every feeder have a service today."""
    if line.train_headway_min is None:
        raise ServiceError('Method "today" needs the present headway of the train. Give `train_headway_min`.')
    for route in line.routes:
        if not route.today:
            raise ServiceError(f'Route {route.name!r}: method "today" needs its present headway. Give it.')


def _check_today(line: RailLine) -> None:
    train_headway = line.train_headway_min
    for station in line.feeder_stations:
        for route in station.routes:
            today, where = route.today, f"Route {route.name!r}: "
            if today is None:
                continue
            if fault := slack_fault(today.headway_min, today.slack_min, route.lateness.useful_slack):
                raise ServiceError(f"{where}{fault}")
            if not today.timed or train_headway is None:
                continue
            if today.offset_min:
                raise ServiceError(
                    f"{where}a timed feeder leaves with the train, so it has no `offset_min`. Remove it."
                )
            if not math.isclose(today.headway_min, train_headway):
                raise ServiceError(
                    f"{where}it is timed today and runs every {today.headway_min:g} min, but `train_headway_min` is "
                    f"{train_headway:g}. A timed feeder meets every train: give it that headway, or make it untimed."
                )
            if not station.is_end and line.stations[station.index].meets_train is None:
                raise ServiceError(
                    f"Station {station.name!r}: route {route.name!r} is timed today, but to which direction of train? "
                    "Give the station a `meets_train` of 1 or 2."
                )


def _check_places(line: RailLine) -> None:
    station_names = [station.name for station in line.stations]
    check_names(station_names, "station", MAX_STATIONS)
    if line.routes:
        check_names(line.route_names, "route", MAX_ROUTES)
    if len(line.stations) < 2:
        raise ServiceError("A rail line needs at least two stations. Add the other end.")
    for first, second in pairwise(line.stations):
        if first.position_km == second.position_km:
            raise ServiceError(f"Stations {first.name!r} and {second.name!r} are at one position. Move one.")
    for route in line.routes:
        check_known(route.station, station_names, f"a station, but route {route.name!r} ends there")
    for station, routes in Counter(route.station for route in line.routes).items():
        if routes > MAX_ROUTES_AT_A_STATION:
            raise ServiceError(f"Station {station!r} has over {MAX_ROUTES_AT_A_STATION} routes, the limit.")


def _check_transfers(line: RailLine) -> None:
    station_of = {route.name: route.station for route in line.routes}
    for (origin, destination), riders in line.transfers.items():
        for name in (origin, destination):
            check_known(name, station_of, "a route, but a transfer names it")
        if origin == destination or station_of[origin] != station_of[destination] or not 0 <= riders < math.inf:
            raise ServiceError(
                f"The transfer from {origin!r} to {destination!r} has {riders:g} riders. A transfer joins two "
                "different routes at one station, with 0 riders or more."
            )


def _check_counts(line: RailLine) -> None:
    tolerance = _ROUNDING_SHARE * line.boardings.sum()

    def check_included(station: str, by_feeder: Floats, in_all: Floats, verb: str) -> None:
        row = int((by_feeder - in_all).argmax())
        if by_feeder[row] > in_all[row] + tolerance:
            raise ServiceError(
                f"At station {station!r}, {by_feeder[row]:g} feeder riders an hour {verb} trains of direction "
                f"{row + 1}, but only {in_all[row]:g} riders do in all. Count them in the total."
            )

    for station in line.feeder_stations:
        check_included(station.name, station.to_train.sum(axis=0), line.boardings[:, station.index], "board")
        check_included(station.name, station.from_train.sum(axis=1), line.alightings[:, station.index], "leave")

    negative_loads = np.argwhere(line.link_loads < -tolerance)
    if len(negative_loads):
        row, link = negative_loads[0]
        last_left = line.stations[link if row == 0 else link + 1]
        raise ServiceError(
            f"In direction {row + 1}, more riders have left the train than boarded it by station "
            f"{last_left.name!r}. Check the counts; direction 1 runs up the positions."
        )
