"""Small invented GTFS feeds, written to a folder."""

import warnings

import numpy as np
import pandas as pd

from modeshift import StudyWarning, read_gtfs
from modeshift.clock import clock

DATE = "2026-03-04"
KM = 1 / 111.19508  # in degrees, along the equator or a meridian


def trip(route, calls, **columns):
    """`calls` has (stop, arrival) or (stop, arrival, departure, pickup_type, drop_off_type), in minutes."""
    full = [(*call, call[1], 0, 0) if len(call) == 2 else call for call in calls]
    return {"route_id": route, "calls": full, **columns}


def line(route, stops, minutes, starts, **columns):
    """A trip at each start, which reaches its stops these minutes after it."""
    return [trip(route, list(zip(stops, start + np.array(minutes), strict=True)), **columns) for start in starts]


def write_feed(folder, stops, trips, /, **tables):
    """`stops` gives each one's kilometres east and north. Other tables are data frames or text, by name."""
    folder.mkdir(parents=True, exist_ok=True)
    trips = [{"trip_id": f"t{number}", "service_id": "all", **each} for number, each in enumerate(trips)]
    columns = ["trip_id", "stop_sequence", "stop_id", "arrival_time", "departure_time", "pickup_type", "drop_off_type"]
    calls = [
        (each["trip_id"], order, stop, clock(arrives), clock(departs), pickup, drop_off)
        for each in trips
        for order, (stop, arrives, departs, pickup, drop_off) in enumerate(each["calls"])
    ]
    routes = list(dict.fromkeys(each["route_id"] for each in trips))
    places = zones_at(stops).rename(columns={"zone": "stop_id", "lat": "stop_lat", "lon": "stop_lon"})
    dates = ["20260303", "20260304", "20260305"]
    standard = {
        "agency": "agency_name,agency_url,agency_timezone\nTown,https://example.com,Africa/Accra\n",
        "stops": places.assign(stop_name=places["stop_id"], zone_id=places["stop_id"]),
        "routes": pd.DataFrame({"route_id": routes, "route_short_name": routes, "route_type": 3}),
        "calendar_dates": pd.DataFrame({"service_id": "all", "date": dates, "exception_type": 1}),
        "trips": pd.DataFrame(trips).drop(columns="calls"),
        "stop_times": pd.DataFrame(calls, columns=columns),
    }
    for name, table in (standard | tables).items():
        (folder / f"{name}.txt").write_text(table if isinstance(table, str) else table.to_csv(index=False), "utf-8")
    return folder


def zones_at(places):
    rows = [(name, north * KM, 10 + east * KM) for name, (east, north) in places.items()]
    return pd.DataFrame(rows, columns=["zone", "lat", "lon"])


def read_quietly(feed, date=DATE, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)
        return read_gtfs(feed, date, **options)


TOWN_STOPS = {"W": (-4, 0), "H": (0, 0), "E": (4, 0), "N": (0, 4)}
TOWN_ZONES = zones_at({"west": (-4, 0.2), "centre": (0.1, 0), "east": (4, 0.2), "north": (0.2, 4)}).assign(
    jobs=[10, 1000, 100, 1], population=[300, 100, 200, 400], area=["rich", "rich", "poor", "poor"]
)


def town(folder, **tables):
    """Route 1 crosses the hub H every half hour with two buses, and route 2 runs north from it hourly with one."""
    trips = []
    for number, start in enumerate(range(300, 840, 30)):
        block = {"block_id": f"one{number % 2}"}
        trips += line("1", "WHE", [0, 12, 24], [start], direction_id=0, **block)
        trips += line("1", "EHW", [0, 12, 24], [start + 30], direction_id=1, **block)
    trips += line("2", "HN", [0, 20], range(317, 840, 60), direction_id=0, block_id="two")
    trips += line("2", "NH", [0, 20], range(347, 840, 60), direction_id=1, block_id="two")
    return write_feed(folder, TOWN_STOPS, trips, **tables)
