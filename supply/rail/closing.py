"""Closing stations of a line whose riders are given as counts.

A closed station's riders also board or alight elsewhere, so those counts must fall too. Counts do not say where each
rider goes, so all who are aboard are taken to be equally likely to alight, as in `trips_between`.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from supply.rail.markets import trips_between
from supply.rail.parts import Feeder, Station


def without_stations(
    stations: Sequence[Station], routes: Sequence[Feeder], closed: Collection[str]
) -> tuple[list[Station], list[Feeder]]:
    """The other stations and their feeders, less the riders to and from the closed ones."""
    by_name = {station.name: station for station in stations}
    lost: dict[tuple[str, str], float] = defaultdict(float)  # by station and count, such as "on_1"
    trips = trips_between(sorted(stations, key=lambda station: station.position_km))
    for origin, destination, riders in trips.reset_index().itertuples(index=False):
        if origin in closed or destination in closed:
            direction = 1 if by_name[origin].position_km < by_name[destination].position_km else 2
            lost[origin, f"on_{direction}"] += riders
            lost[destination, f"off_{direction}"] += riders

    def share_kept(station: str, count: str) -> float:
        riders = getattr(by_name[station], f"{count}_per_h")
        return max(1 - lost[station, count] / riders, 0.0) if riders else 1.0

    open_stations = [
        replace(
            station,
            on_1_per_h=station.on_1_per_h * share_kept(station.name, "on_1"),
            on_2_per_h=station.on_2_per_h * share_kept(station.name, "on_2"),
            off_1_per_h=station.off_1_per_h * share_kept(station.name, "off_1"),
            off_2_per_h=station.off_2_per_h * share_kept(station.name, "off_2"),
        )
        for station in stations
        if station.name not in closed
    ]
    feeders = [
        replace(
            route,
            to_train_1_per_h=route.to_train_1_per_h * share_kept(route.station, "on_1"),
            to_train_2_per_h=route.to_train_2_per_h * share_kept(route.station, "on_2"),
            from_train_1_per_h=route.from_train_1_per_h * share_kept(route.station, "off_1"),
            from_train_2_per_h=route.from_train_2_per_h * share_kept(route.station, "off_2"),
        )
        for route in routes
        if route.station not in closed
    ]
    return open_stations, feeders
