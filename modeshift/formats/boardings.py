"""Counted boardings by route, by stop or by both: from a table, or from a GTFS-ride feed."""

from pathlib import Path

import numpy as np
import pandas as pd

from modeshift.errors import warn
from modeshift.formats.columns import Columns
from modeshift.formats.gtfs.files import FeedFiles, texts
from supply.transit.timetable import NetworkTimetable, TimeWindow
from survey_data import DataError, Table

_SATURDAY = 5


def read_boardings(columns: Columns, timetable: NetworkTimetable) -> pd.DataFrame:
    """`route_id`, `stop_id` or both, and `boardings_per_h`, from `route` and `stop`, which hold names, codes or ids."""
    table = columns.table
    routes = timetable.routes.loc[timetable.trips["route_id"].unique()]
    stops = timetable.stops.iloc[np.unique(timetable.calls["stop"])]
    known = {"route": (routes["name"], routes.index.to_series()), "stop": (stops.index.to_series(), stops["code"])}
    ids = {}
    for what, spellings in known.items():
        if table.has(what):
            written = pd.Series(columns.texts(what), dtype=object)
            # One kind of label for the whole column, as one stop's code may be another's id.
            labels = max(spellings, key=lambda labels: written.isin(labels).sum()).drop_duplicates(keep=False)
            ids[f"{what}_id"] = written.map(pd.Series(labels.index, labels.to_numpy()))
    if not ids:
        raise DataError(f"{table.source} has no column 'route' or 'stop'. Add one, or both.")
    counts = pd.DataFrame(ids).assign(boardings_per_h=columns.numbers("boardings_per_h"))
    columns.finish(others_expected=True)
    return _matched(counts, table)


def _matched(counts: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Rows for one place are added up, as for its two directions."""
    boardings, unknown = counts["boardings_per_h"], counts.isna().any(axis=1).to_numpy()
    if not boardings[~unknown].any():
        raise DataError(f"{table.source} has no boardings on a route or at a stop that runs that day. Check its names.")
    if boardings[unknown].any():
        warn(
            f"{table.place(int(unknown.argmax()))}: this route or stop does not run on that day. Such rows, with "
            f"{boardings[unknown].sum() / boardings.sum():.1%} of the boardings, are left out."
        )
    return counts[~unknown].groupby(list(counts.columns[:-1]), as_index=False, sort=False).sum()


def read_gtfs_ride(path: Path, timetable: NetworkTimetable, window: TimeWindow) -> pd.DataFrame:
    """By route and stop from board_alight.txt, or else by route from ridership.txt."""
    files = FeedFiles(path)
    if table := files.optional("board_alight.txt"):
        return _by_call(table, timetable, window)
    if table := files.optional("ridership.txt"):
        return _by_route_and_day(table, timetable, window)
    raise DataError(f"{path} has neither board_alight.txt nor ridership.txt. Name a GTFS-ride feed, or a table.")


def _by_call(table: Table, timetable: NetworkTimetable, window: TimeWindow) -> pd.DataFrame:
    """Each call's mean count, summed over the calls that leave in the window."""
    counted = pd.DataFrame({"source": texts(table, "trip_id"), "stop_id": texts(table, "stop_id")}, dtype=object)
    means = counted.assign(boardings=table.numbers("boardings", blank=np.nan)).groupby(["source", "stop_id"]).mean()
    calls = timetable.calls.drop(index=timetable.last_calls.tolist())
    calls = calls[calls["boards"] & window.holds(calls["departs_s"])].join(timetable.trips, on="trip")
    calls = calls.assign(stop_id=timetable.stops.index[calls["stop"]]).join(means, on=["source", "stop_id"])
    by_place = calls.groupby(["route_id", "stop_id"])["boardings"]
    # Calls that were not counted are taken to be like those that were.
    hourly = (by_place.mean() * by_place.size()).dropna() * 3600 / window.length_s
    if not hourly.any():
        raise DataError(
            f"{table.source} has no boardings on a trip that runs in the window. Check `date` and the feed."
        )
    return hourly.rename("boardings_per_h").reset_index()


def _by_route_and_day(table: Table, timetable: NetworkTimetable, window: TimeWindow) -> pd.DataFrame:
    """Each route's mean over the days like the service day on which it had riders, spread evenly over its trips."""
    first, last = (texts(table, f"ridership_{end}_date") for end in ("start", "end"))
    weekdays = pd.to_datetime(pd.Series(first), format="%Y%m%d", errors="coerce").dt.day_of_week.to_numpy()
    if (undated := np.isnan(weekdays)).any():
        raise table.error(undated, f"ridership_start_date holds {first[undated][0]!r}. Write it like 20260715")
    weekday = timetable.date.weekday()
    is_alike = weekdays < _SATURDAY if weekday < _SATURDAY else weekdays == weekday
    narrowed = [texts(table, column) != "" for column in ("ridership_start_time", "direction_id", "trip_id", "stop_id")]
    is_whole = (first == last) & (texts(table, "route_id") != "") & ~np.any(narrowed, axis=0)
    table = table.take(is_alike & is_whole & (table.numbers("total_boardings") > 0))
    if not len(table):
        raise DataError(f"{table.source} has no totals for one route on one day like {timetable.date}. Give a table.")
    warn(f"{table.source} has boardings by the day. They are assumed to be spread evenly over each route's trips.")
    route_id = pd.Series(texts(table, "route_id"), dtype=object)
    trips = timetable.trips.assign(in_window=window.holds(timetable.starts_s), today=timetable.trips["day"] == 0)
    by_route = trips.groupby("route_id")[["in_window", "today"]].sum()
    share_of_day = route_id.map(by_route["in_window"] / by_route["today"])
    daily = table.numbers("total_boardings") / route_id.map(route_id.value_counts())
    hourly = daily * share_of_day.fillna(share_of_day.mean()) * 3600 / window.length_s
    return _matched(pd.DataFrame({"route_id": route_id.where(share_of_day.notna()), "boardings_per_h": hourly}), table)
