"""The trips of one feed that run on a date, with those that run into it from the days on each side."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from modeshift.clock import clock
from modeshift.errors import warn
from modeshift.formats.gtfs.calendar import Calendar
from modeshift.formats.gtfs.calls import read_calls
from modeshift.formats.gtfs.files import FeedFiles, seconds_or_nan, texts
from modeshift.formats.gtfs.tables import by_id, text_frame
from supply.transit.timetable import SECONDS_PER_DAY, copies
from survey_data import DataError, Table

MAX_CALLS = 20_000_000  # in one day of one feed, which take some gigabytes

_TRIP_COLUMNS = {"route_id": "route_id", "service": "service_id", "direction": "direction_id", "block": "block_id"}


def read_trips(
    files: FeedFiles,
    date: datetime.date,
    until_s: float,
    stop_ids: "pd.Index[Any]",
    all_routes: "pd.Index[Any]",
    kept_routes: "pd.Index[Any]",
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trips and their calls. Those of the next day are among them if they leave before `until_s`."""
    calendar, table = Calendar(files), files.required("trips.txt")
    listed = by_id(table, "trip_id", text_frame(table, _TRIP_COLUMNS))
    days = (-1, 0, 1) if until_s > SECONDS_PER_DAY else (-1, 0)
    services = {day: calendar.services_on(date + datetime.timedelta(day)) for day in days}
    if not listed["service"].isin(services[0]).any():
        raise DataError(f"{files.path} has no trips on {date}. {calendar.advice}")
    if len(undated := listed.index[~listed["service"].isin(calendar.services) & listed["route_id"].isin(kept_routes)]):
        warn(
            f"{table.source}: the service_id of trip {undated[0]!r} is in neither calendar.txt nor calendar_dates.txt. "
            f"Such trips, {len(undated):,} in all, are left out; add their services there if they run."
        )
    trips = listed[listed["service"].isin(set().union(*services.values()))]
    if len(strays := trips.index[~trips["route_id"].isin(all_routes)]):
        warn(
            f"{table.source}: the route of trip {strays[0]!r} is not in routes.txt. Such trips, {len(strays):,} in "
            "all, are left out; add their routes there if they run."
        )
    trips = trips[trips["route_id"].isin(kept_routes)]

    stop_times, frequencies = files.required("stop_times.txt"), files.optional("frequencies.txt")
    _warn_of_unlisted_trips(stop_times, listed.index)
    # Only a trip that may pass midnight matters from the day before, so the faults of the others are not told.
    may_be_late = trips.index.isin(_late_trips(stop_times)) | trips.index.isin(_repeated_trips(frequencies))
    trips = trips[may_be_late | trips["service"].isin(services[0] | services.get(1, set()))]
    calls = read_calls(stop_times, trips.index, stop_ids)

    runs = _runs(trips, calls, frequencies)
    each_day = [runs[runs["service"].isin(services[day])].assign(day=day) for day in days]
    runs = pd.concat(each_day, ignore_index=True)
    midnight_s = SECONDS_PER_DAY * runs["day"]
    runs = runs[(runs["day"] == 0) | ((runs["end_s"] + midnight_s >= 0) & (runs["start_s"] + midnight_s < until_s))]
    if runs["calls"].sum() > MAX_CALLS:
        raise DataError(f"{files.path} has over {MAX_CALLS:,} calls on {date}, the limit. Choose agencies or routes.")
    shifts_s = (runs["shift_s"] + SECONDS_PER_DAY * runs["day"]).to_numpy(dtype=float)
    runs["trip_id"] += runs["day"].map({-1: " (day before)", 0: "", 1: " (day after)"}).astype(object)
    kept = runs[["trip_id", "source", "route_id", "direction", "block", "day"]].reset_index(drop=True)
    return kept, copies(calls, runs["number"].to_numpy(dtype=np.intp), shifts_s)


def _warn_of_unlisted_trips(stop_times: Table, listed: "pd.Index[Any]") -> None:
    trip_ids = pd.Index(texts(stop_times, "trip_id"))
    if len(strays := np.flatnonzero(~trip_ids.isin(listed))):
        warn(
            f"{stop_times.place(int(strays[0]))}: trip_id {trip_ids[strays[0]]!r} is not in trips.txt. Such rows, "
            f"{len(strays):,} in all, are left out; add their trips there if they run."
        )


def _late_trips(stop_times: Table) -> Sequence[str]:
    times_s = np.fmax(seconds_or_nan(stop_times, "arrival_time"), seconds_or_nan(stop_times, "departure_time"))
    return list(pd.unique(texts(stop_times, "trip_id")[times_s >= SECONDS_PER_DAY - 2 * 3600]))


def _repeated_trips(frequencies: Table | None) -> Sequence[str]:
    return list(texts(frequencies, "trip_id")) if frequencies else []


def _runs(trips: pd.DataFrame, calls: pd.DataFrame, frequencies: Table | None) -> pd.DataFrame:
    """A row for each time that a trip is run: once, or as often as frequencies.txt repeats it."""
    spans = calls.groupby("trip").agg(
        start_s=("departs_s", "first"), end_s=("arrives_s", "last"), calls=("stop", "size")
    )
    runs = trips.reset_index(names="source").join(spans, how="inner").reset_index(names="number")
    runs = runs.assign(trip_id=runs["source"], shift_s=0.0)
    if frequencies is None:
        return runs
    is_repeated = runs["source"].isin(_repeated_trips(frequencies))
    repeats = runs[is_repeated].merge(_repeated_starts(frequencies, runs["source"]), on="source")
    shift_s = repeats["repeat_s"] - repeats["start_s"]
    repeats = repeats.assign(
        trip_id=[
            f"{trip} {clock(start / 60)}" for trip, start in zip(repeats["source"], repeats["repeat_s"], strict=True)
        ],
        block="",  # one block cannot run them all
        shift_s=shift_s,
        start_s=repeats["repeat_s"],
        end_s=repeats["end_s"] + shift_s,
    )
    parts = [part for part in (runs[~is_repeated], repeats.drop(columns="repeat_s")) if len(part)]
    return pd.concat(parts, ignore_index=True).astype({"trip_id": object}) if parts else runs.iloc[:0]


def _repeated_starts(frequencies: Table, in_service: "pd.Series[Any]") -> pd.DataFrame:
    """For each trip in service that frequencies.txt repeats, as `source`, the start of each run, as `repeat_s`."""
    frequencies = frequencies.take(pd.Index(texts(frequencies, "trip_id")).isin(in_service))
    starts_s, ends_s = seconds_or_nan(frequencies, "start_time"), seconds_or_nan(frequencies, "end_time")
    ends_s = np.where(ends_s - starts_s < -SECONDS_PER_DAY / 2, ends_s + SECONDS_PER_DAY, ends_s)
    headways_s = frequencies.numbers_or_nan("headway_secs")
    if (faulty := ~(np.isfinite(headways_s) & (headways_s >= 1) & (ends_s >= starts_s))).any():
        warn(
            f"{frequencies.place(int(faulty.argmax()))}: a period needs a start_time, a later end_time and "
            f"headway_secs of 1 or more. Such periods, {faulty.sum():,} in all, are left out."
        )
    periods = zip(
        *(column[~faulty] for column in (texts(frequencies, "trip_id"), starts_s, ends_s, headways_s)), strict=True
    )
    rows = [(trip, start) for trip, first, end, headway in periods for start in np.arange(first, end, headway)]
    return (
        pd.DataFrame(rows, columns=["source", "repeat_s"])
        .astype({"source": object, "repeat_s": float})
        .drop_duplicates()
    )
