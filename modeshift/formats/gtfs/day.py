"""One service day of a feed: every call of every run.

A trip is a row of trips.txt. A run is one vehicle's journey along it: a trip has one, or many if frequencies.txt
repeats it. A call is a run's visit to one stop.
"""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import warn
from modeshift.formats.gtfs.files import FeedFiles, seconds, texts
from survey_data import DataError, Table
from survey_data.arrays import Floats

MAX_CALLS = 50_000_000  # which take some gigabytes

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DATE_COLUMNS = {"calendar.txt": ("start_date", "end_date"), "calendar_dates.txt": ("date",)}
# GTFS's codes, for `exception_type` and for `pickup_type`.
_SERVICE_ADDED = 1
_SERVICE_REMOVED = 2
_NO_PICKUP = "1"


@dataclass(frozen=True, eq=False)
class FeedDay:
    """The service of one day. Trips of the day before that run past midnight are not part of it.

    Attributes:
        date: The service day.
        calls: In order by `run`, with `trip`, `route_id`, `direction`, `stop`, `arrives` and `departs` in seconds, and
            whether riders may get on (`boards`).
        stops: By id, with `name`, `code`, `parent`, `lat` and `lon`.
        routes: The name of each route, by its id.
        trips: The number of trips in service.
    """

    date: datetime.date
    calls: pd.DataFrame
    stops: pd.DataFrame
    routes: dict[str, str]
    trips: int

    @classmethod
    def read(cls, files: FeedFiles, date: datetime.date) -> "FeedDay":
        """Read and check a feed's service on one day. It is an error if there is none."""
        all_trips = files.required("trips.txt")
        in_service = all_trips.take(np.isin(all_trips.labels("service_id"), list(_active_services(files, date))))
        routes = _route_names(files.required("routes.txt"))
        stops = _stops(files.required("stops.txt"))
        _check_known(in_service, "route_id", pd.Index(routes), "routes.txt")
        trips = pd.DataFrame(
            {"route_id": in_service.labels("route_id"), "direction": texts(in_service, "direction_id")},
            index=_unique_ids(in_service, "trip_id"),
        )

        stop_times = files.required("stop_times.txt")
        trip_ids = pd.Index(stop_times.labels("trip_id"))
        if len(strays := np.flatnonzero(~trip_ids.isin(all_trips.labels("trip_id")))):
            warn(
                f"{stop_times.place(int(strays[0]))}: trip_id {trip_ids[strays[0]]!r} is not in trips.txt. Such rows, "
                f"{len(strays):,} in all, are left out; add their trips there if they run."
            )
        at_a_stop = texts(stop_times, "stop_id") != ""  # an on-demand trip's rows name a zone instead
        stop_times = stop_times.take(trip_ids.isin(trips.index) & at_a_stop)
        if not len(stop_times):
            raise DataError(f"{files.path} has no trips on {date}. {_calendar_advice(files)}")
        _check_known(stop_times, "stop_id", stops.index, "stops.txt")
        calls = _calls_of_runs(_calls_of_trips(stop_times), files.optional("frequencies.txt"))
        return cls(date, calls.join(trips, on="trip"), stops, routes, len(trips))


def _unique_ids(table: Table, column: str) -> "pd.Index[Any]":
    ids = pd.Index(table.labels(column))
    if (repeated := ids.duplicated()).any():
        raise table.error(repeated, f"{column} {ids[repeated][0]!r} stands twice. Keep one")
    return ids


def _check_known(table: Table, column: str, known: "pd.Index[str]", known_in: str) -> None:
    ids = pd.Index(table.labels(column))
    if (unknown := ~ids.isin(known)).any():
        raise table.error(unknown, f"{column} {ids[unknown][0]!r} is not in {known_in}. Add it there")


def _active_services(files: FeedFiles, date: datetime.date) -> set[str]:
    """The ids of the services that run on a date: by the weekly calendar, and then by its exceptions."""
    weekly = files.optional("calendar.txt")
    exceptions = files.optional("calendar_dates.txt")
    if weekly is None and exceptions is None:
        raise DataError(f"{files.path} has neither calendar.txt nor calendar_dates.txt. Get the whole feed.")
    yyyymmdd = int(f"{date:%Y%m%d}")
    active: set[str] = set()
    if weekly is not None:
        in_period = (weekly.numbers("start_date") <= yyyymmdd) & (yyyymmdd <= weekly.numbers("end_date"))
        service_ids = weekly.labels("service_id")
        on_weekday = weekly.numbers(_WEEKDAYS[date.weekday()]) == 1
        active = set(service_ids[in_period & on_weekday])
    if exceptions is not None:
        today = exceptions.take(exceptions.numbers("date") == yyyymmdd)
        service_ids = today.labels("service_id")
        kinds = today.numbers("exception_type")
        active |= set(service_ids[kinds == _SERVICE_ADDED])
        active -= set(service_ids[kinds == _SERVICE_REMOVED])
    return active


def _calendar_advice(files: FeedFiles) -> str:
    dates: list[str] = []
    for name, columns in _DATE_COLUMNS.items():
        if table := files.optional(name):
            for column in columns:
                dates.extend(table.labels(column))
    first, last = (f"{date[:4]}-{date[4:6]}-{date[6:]}" for date in (min(dates), max(dates)))
    return f"Its calendar runs from {first} to {last}; choose a day of service within that."


def _route_names(table: Table) -> dict[str, str]:
    """By id: the short name, else the long one, else the id; with the id beside it where two routes share a name."""
    ids = _unique_ids(table, "route_id")
    choices = zip(texts(table, "route_short_name"), texts(table, "route_long_name"), ids, strict=True)
    names = [short or long or route_id for short, long, route_id in choices]
    shared = pd.Index(names).duplicated(keep=False)
    return {
        route_id: f"{name} [{route_id}]" if is_shared else name
        for route_id, name, is_shared in zip(ids, names, shared, strict=True)
    }


def _stops(table: Table) -> pd.DataFrame:
    columns = {
        "name": texts(table, "stop_name"),
        "code": texts(table, "stop_code"),
        "parent": texts(table, "parent_station"),
        "lat": table.numbers("stop_lat", blank=np.nan),
        "lon": table.numbers("stop_lon", blank=np.nan),
    }
    return pd.DataFrame(columns, index=_unique_ids(table, "stop_id"))


def _calls_of_trips(stop_times: Table) -> pd.DataFrame:
    """Each trip's calls in order, with every blank time filled in."""
    sequence = stop_times.numbers("stop_sequence")
    trip_numbers, _ = pd.factorize(stop_times.labels("trip_id"))
    order = np.lexsort((sequence, trip_numbers))
    stop_times, trip_numbers = stop_times.take(order), trip_numbers[order]

    arrives = seconds(stop_times, "arrival_time")
    departs = seconds(stop_times, "departure_time")
    arrives = np.where(np.isnan(arrives), departs, arrives)
    departs = np.where(np.isnan(departs), arrives, departs)
    untimed = np.isnan(arrives)
    first_or_last = (np.diff(trip_numbers, prepend=-1) != 0) | (np.diff(trip_numbers, append=-1) != 0)
    if (untimed_end := untimed & first_or_last).any():
        raise stop_times.error(untimed_end, "a trip's first or last stop has no time. GTFS requires both; fill it in")
    interpolated = _interpolated_times(stop_times, arrives, departs)
    return pd.DataFrame(
        {
            "trip": stop_times.labels("trip_id"),
            "stop": stop_times.labels("stop_id"),
            "boards": texts(stop_times, "pickup_type") != _NO_PICKUP,
            "arrives": np.where(untimed, interpolated, arrives),
            "departs": np.where(untimed, interpolated, departs),
        }
    )


def _interpolated_times(stop_times: Table, arrives: Floats, departs: Floats) -> Floats:
    """Seconds for the untimed calls, by linear interpolation between the timed ones on each side; NaN for the timed.

    It goes by distance where the feed gives one that makes sense, and else by the count of stops.
    """
    rows = np.arange(len(arrives))
    timed = ~np.isnan(arrives)
    previous_timed = np.maximum.accumulate(np.where(timed, rows, 0))
    next_timed = np.minimum.accumulate(np.where(timed, rows, len(rows))[::-1])[::-1]

    def share_of_way(along: Any) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return (along - along[previous_timed]) / (along[next_timed] - along[previous_timed])

    share = share_of_way(rows)
    if stop_times.has("shape_dist_traveled"):
        by_distance = share_of_way(stop_times.numbers_or_nan("shape_dist_traveled"))
        share = np.where((by_distance >= 0) & (by_distance <= 1), by_distance, share)
    return np.round(departs[previous_timed] + share * (arrives[next_timed] - departs[previous_timed]))


def _calls_of_runs(trip_calls: pd.DataFrame, frequencies: Table | None) -> pd.DataFrame:
    """The calls of every run. Each run repeats those of its trip, shifted to its own start."""
    first_departures = trip_calls.groupby("trip", sort=False)["departs"].first()
    repeated_starts = {} if frequencies is None else _repeated_starts(frequencies, first_departures.index)
    shifts = [
        (trip, start - departure)
        for trip, departure in first_departures.items()
        for start in repeated_starts.get(str(trip), [departure])
    ]
    calls_per_trip = len(trip_calls) / len(first_departures)
    if len(shifts) * calls_per_trip > MAX_CALLS:
        raise DataError(f"The day has over {MAX_CALLS:,} calls, the limit. Cut the feed to one agency.")
    runs = pd.DataFrame(shifts, columns=["trip", "shift"]).reset_index(names="run")
    calls = runs.merge(trip_calls.reset_index(names="order"), on="trip").sort_values(
        ["run", "order"], ignore_index=True
    )
    calls = calls.assign(arrives=calls["arrives"] + calls["shift"], departs=calls["departs"] + calls["shift"])
    return calls.drop(columns=["shift", "order"])


def _repeated_starts(frequencies: Table, in_service: "pd.Index[str]") -> dict[str, list[float]]:
    """For each trip in service that frequencies.txt repeats, the start of each run, in seconds."""
    for column in ("start_time", "end_time"):
        frequencies.labels(column)  # refuses a blank, which `seconds` would accept
    headways = frequencies.numbers("headway_secs")
    if (too_short := headways < 1).any():
        raise frequencies.error(too_short, "headway_secs is under 1. Give the seconds between runs")
    period_starts = seconds(frequencies, "start_time")
    period_ends = seconds(frequencies, "end_time")
    trips = frequencies.labels("trip_id")
    starts: dict[str, list[float]] = {}
    for trip, start, end, headway in zip(trips, period_starts, period_ends, headways, strict=True):
        if trip in in_service:
            starts.setdefault(trip, []).extend(np.arange(start, end, headway).tolist())
    return starts
