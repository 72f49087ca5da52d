"""One service day of a feed: every call of every run."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import warn
from modeshift.formats.gtfs.files import FeedFiles, seconds, texts
from survey_data import DataError, Table
from survey_data.arrays import Floats

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MAX_CALLS = 50_000_000


@dataclass(frozen=True, eq=False)
class FeedDay:
    """Trips of the day before that run past midnight are not part of it.

    Attributes:
        calls: In order by `run`, with `route_id`, `direction`, `stop`, `arrives` and `departs` in seconds, and
            whether riders may get on (`boards`).
        stops: By id, with `name`, `code`, `parent`, `lat` and `lon`.
        routes: The name of each route id.
    """

    calls: pd.DataFrame
    stops: pd.DataFrame
    routes: dict[str, str]
    trips: int

    @classmethod
    def read(cls, files: FeedFiles, date: datetime.date) -> "FeedDay":
        every = files.required("trips.txt")
        table = every.take(np.isin(every.labels("service_id"), list(_services(files, date))))
        routes, stops = _route_names(files.required("routes.txt")), _stops(files.required("stops.txt"))
        _check_known(table, "route_id", pd.Index(routes), "routes.txt")
        trips = pd.DataFrame(
            {"route_id": table.labels("route_id"), "direction": texts(table, "direction_id")}, _unique(table, "trip_id")
        )
        times = files.required("stop_times.txt")
        ids = pd.Index(times.labels("trip_id"))
        if len(strays := np.flatnonzero(~ids.isin(every.labels("trip_id")))):
            warn(
                f"{times.place(int(strays[0]))}: trip_id {ids[strays[0]]!r} is not in trips.txt. Such rows, "
                f"{len(strays):,} in all, are left out; add their trips there if they run."
            )
        times = times.take(ids.isin(trips.index) & (texts(times, "stop_id") != ""))
        if not len(times):
            raise DataError(f"{files.path} has no trips on {date}. {_span(files)}")
        _check_known(times, "stop_id", stops.index, "stops.txt")
        calls = _expanded(_calls(times), files.optional("frequencies.txt")).join(trips, on="trip")
        return cls(calls, stops, routes, len(trips))


def _unique(table: Table, column: str) -> "pd.Index[Any]":
    ids = pd.Index(table.labels(column))
    if (repeated := ids.duplicated()).any():
        raise table.error(repeated, f"{column} {ids[repeated][0]!r} stands twice. Keep one")
    return ids


def _check_known(table: Table, column: str, known: "pd.Index[str]", where: str) -> None:
    ids = pd.Index(table.labels(column))
    if (unknown := ~ids.isin(known)).any():
        raise table.error(unknown, f"{column} {ids[unknown][0]!r} is not in {where}. Add it there")


def _services(files: FeedFiles, date: datetime.date) -> set[str]:
    weekly, dated, day = files.optional("calendar.txt"), files.optional("calendar_dates.txt"), int(f"{date:%Y%m%d}")
    if weekly is None and dated is None:
        raise DataError(f"{files.path} has neither calendar.txt nor calendar_dates.txt. Get the whole feed.")
    active: set[str] = set()
    if weekly is not None:
        runs = (weekly.numbers("start_date") <= day) & (day <= weekly.numbers("end_date"))
        active = set(weekly.labels("service_id")[runs & (weekly.numbers(_WEEKDAYS[date.weekday()]) == 1)])
    if dated is not None:
        today = dated.take(dated.numbers("date") == day)
        ids, kinds = today.labels("service_id"), today.numbers("exception_type")
        active = (active | set(ids[kinds == 1])) - set(ids[kinds == 2])
    return active


def _span(files: FeedFiles) -> str:
    columns = {"calendar.txt": ("start_date", "end_date"), "calendar_dates.txt": ("date",)}
    days = [
        day for name, own in columns.items() if (table := files.optional(name)) for c in own for day in table.labels(c)
    ]
    first, last = (f"{day[:4]}-{day[4:6]}-{day[6:]}" for day in (min(days), max(days)))
    return f"Its calendar runs from {first} to {last}; choose a day of service within that."


def _route_names(table: Table) -> dict[str, str]:
    """The short name, else the long one; with the id beside it where two routes share a name."""
    ids = _unique(table, "route_id")
    names = [
        short or long or own
        for own, short, long in zip(ids, texts(table, "route_short_name"), texts(table, "route_long_name"), strict=True)
    ]
    shared = pd.Index(names).duplicated(keep=False)
    return {own: f"{name} [{own}]" if twice else name for own, name, twice in zip(ids, names, shared, strict=True)}


def _stops(table: Table) -> pd.DataFrame:
    words = {"name": "stop_name", "code": "stop_code", "parent": "parent_station"}
    places = {axis: table.numbers(f"stop_{axis}", blank=np.nan) for axis in ("lat", "lon")}
    return pd.DataFrame(
        {name: texts(table, column) for name, column in words.items()} | places, _unique(table, "stop_id")
    )


def _calls(table: Table) -> pd.DataFrame:
    table = table.take(np.lexsort((table.numbers("stop_sequence"), pd.factorize(table.labels("trip_id"))[0])))
    trip = pd.factorize(table.labels("trip_id"))[0]
    arrives, departs = seconds(table, "arrival_time"), seconds(table, "departure_time")
    arrives, departs = np.where(np.isnan(arrives), departs, arrives), np.where(np.isnan(departs), arrives, departs)
    ends = (np.diff(trip, prepend=-1) != 0) | (np.diff(trip, append=-1) != 0)
    if (blank := np.isnan(arrives) & ends).any():
        raise table.error(blank, "a trip's first or last stop has no time. GTFS requires both; fill it in")
    guess = _interpolated(table, arrives, departs)
    columns = {
        "trip": table.labels("trip_id"),
        "stop": table.labels("stop_id"),
        "boards": texts(table, "pickup_type") != "1",
    }
    return pd.DataFrame(columns | {"arrives": np.fmax(arrives, guess), "departs": np.fmax(departs, guess)})


def _interpolated(table: Table, arrives: Floats, departs: Floats) -> Floats:
    """For blank times: by distance between the timed stops on each side if the feed gives it, and else evenly."""
    rows, known = np.arange(len(arrives)), ~np.isnan(arrives)
    before = np.maximum.accumulate(np.where(known, rows, 0))
    after = np.minimum.accumulate(np.where(known, rows, len(rows))[::-1])[::-1]
    distance = table.numbers_or_nan("shape_dist_traveled") if table.has("shape_dist_traveled") else rows * np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        by_distance, by_count = ((along - along[before]) / (along[after] - along[before]) for along in (distance, rows))
    share = np.where((by_distance >= 0) & (by_distance <= 1), by_distance, by_count)
    return np.where(known, np.nan, np.round(departs[before] + share * (arrives[after] - departs[before])))


def _expanded(calls: pd.DataFrame, frequencies: Table | None) -> pd.DataFrame:
    """With a `run` for each trip, or for each start of one that frequencies.txt repeats."""
    first = calls.groupby("trip", sort=False)["departs"].first()
    starts: dict[str, list[float]] = {}
    if frequencies is not None:
        frequencies.labels("start_time"), frequencies.labels("end_time")
        steps = frequencies.numbers("headway_secs")
        if (bad := steps < 1).any():
            raise frequencies.error(bad, "headway_secs is under 1. Give the seconds between runs")
        periods = zip(seconds(frequencies, "start_time"), seconds(frequencies, "end_time"), steps, strict=True)
        for trip, period in zip(frequencies.labels("trip_id"), periods, strict=True):
            starts.setdefault(trip, []).extend(np.arange(*period).tolist() if trip in first.index else ())
    runs = [(trip, start - own) for trip, own in first.items() for start in starts.get(str(trip), [own])]
    if len(runs) * len(calls) / len(first) > MAX_CALLS:
        raise DataError(f"The day has over {MAX_CALLS:,} calls, the limit. Cut the feed to one agency.")
    expanded = (
        pd.DataFrame(runs, columns=["trip", "shift"])
        .reset_index(names="run")
        .merge(calls.reset_index(names="order"), on="trip")
    )
    expanded = expanded.sort_values(["run", "order"], ignore_index=True)
    return expanded.assign(**{name: expanded[name] + expanded["shift"] for name in ("arrives", "departs")}).drop(
        columns=["shift", "order"]
    )
