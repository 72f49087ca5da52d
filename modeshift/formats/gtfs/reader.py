"""The one reader of GTFS: from feeds to the timetable of a day. It follows the GTFS Schedule reference."""

import datetime
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from modeshift.clock import minutes_of
from modeshift.errors import StudyError, warn
from modeshift.formats.gtfs import tables
from modeshift.formats.gtfs.files import FeedFiles
from modeshift.formats.gtfs.selection import Selection
from modeshift.formats.gtfs.trips import read_trips
from supply.transit.timetable import NetworkTimetable, in_order
from survey_data import DataError
from survey_data.errors import expect, listing

FeedPath = str | os.PathLike[str]


def read_gtfs(
    feed: FeedPath | Sequence[FeedPath],
    date: datetime.date | str,
    *,
    agencies: Sequence[str] = (),
    modes: Sequence[str] = (),
    routes: Sequence[str] = (),
    until: str = "24:00",
) -> NetworkTimetable:
    """Read one service day of a GTFS feed, with the trips of the day before that run past midnight.

    A trip that runs on demand, or that is broken, is left out and counted in a warning.

    Args:
        feed: A zip or a folder of tables, or a list of them. An id that an earlier feed has too becomes "FEED:id".
        date: The service day, as a date or as text like "2026-07-15".
        agencies: Only the routes of these, by id or name.
        modes: Only the routes of these, such as "bus", "tram", "metro", "rail" and "ferry", or GTFS's numbers.
        routes: Only these, by name or id.
        until: If it is past 24:00, the next day's trips that leave before it are read too.

    Returns:
        The timetable.

    Raises:
        InputError: A feed cannot be read, or has no trips on that day.
    """
    paths = [feed] if isinstance(feed, str | os.PathLike) else list(feed)
    if not paths:
        raise StudyError("No feed is named. Name a GTFS zip, or the folder of its tables.")
    for name, words in (("agencies", agencies), ("modes", modes), ("routes", routes)):
        expect(words, list | tuple, name, '["bus"]')
    day = as_date(date)
    feeds: list[_Feed] = []
    for path in paths:
        feeds.append(_Feed.open(Path(path), feeds))
    all_agencies = pd.concat([feed.renamed(feed.agencies, "agency") for feed in feeds])
    all_routes = pd.concat([feed.renamed(feed.routes, "route", agency="agency") for feed in feeds])
    kept = Selection(agencies, modes, routes).kept(all_routes, all_agencies)
    stops = pd.concat([feed.renamed(feed.stops, "stop", parent="stop", zone="zone") for feed in feeds])
    if len(timezones := set(all_agencies["timezone"]) - {""}) > 1:
        warn(f"The feeds have the time zones {listing(sorted(timezones))}. Their times are taken as they are written.")

    trips, calls, transfers, fares = _joined(feeds, day, 60 * minutes_of(until), kept.index)
    if not (trips["day"] == 0).any():
        raise DataError(
            f"{listing(map(str, paths))} has no trip with a timetable on {day}. Choose another day or feed."
        )
    ordered = in_order(trips, calls)
    named = tables.with_route_names(kept, trips["route_id"])
    timetable = NetworkTimetable(day, all_agencies, stops, named, transfers=transfers, fares=fares, **ordered)
    _warn_of_unplaced_stops(timetable)
    return replace(timetable, trips=timetable.trips.assign(heading=_headings(timetable)))


def as_date(date: datetime.date | str) -> datetime.date:
    if isinstance(date, datetime.date):
        return datetime.date(date.year, date.month, date.day)
    try:
        return datetime.date.fromisoformat(str(date).strip())
    except ValueError:
        raise StudyError(f"{date!r} is not a date. Write it like 2026-07-15.") from None


@dataclass(frozen=True, eq=False)
class _Feed:
    """One feed's tables, by its own ids. `taken` holds, for each kind of id, those that earlier feeds have."""

    files: FeedFiles
    prefix: str
    agencies: pd.DataFrame
    stops: pd.DataFrame
    routes: pd.DataFrame
    taken: dict[str, set[str]]

    @classmethod
    def open(cls, path: Path, earlier: Sequence["_Feed"]) -> "_Feed":
        if any(path.resolve() == feed.files.path.resolve() for feed in earlier):
            raise StudyError(f"{path} is named twice, which would double its service. Keep one.")
        files = FeedFiles(path)
        agencies = tables.read_agencies(files)
        taken = {
            "agency": {name for feed in earlier for name in feed.agencies.index},
            "stop": {name for feed in earlier for name in feed.stops.index},
            "zone": {name for feed in earlier for name in feed.stops["zone"]},
            "route": {name for feed in earlier for name in feed.routes.index},
        }
        is_like_another = any(feed.files.path.stem == path.stem for feed in earlier)
        prefix = f"{path.stem}{len(earlier) + 1 if is_like_another else ''}:"
        return cls(files, prefix, agencies, tables.read_stops(files), tables.read_routes(files, agencies.index), taken)

    def ids(self, own: Any, kind: str) -> "pd.Index[Any]":
        """Its own ids of one kind, as they are among all the feeds."""
        own = pd.Index(own, dtype=object)
        return own.where(~own.isin(self.taken[kind] - {""}), self.prefix + own)

    def renamed(self, table: pd.DataFrame, index_kind: str | None = None, /, **kinds: str) -> pd.DataFrame:
        """The table with its index, and the columns named, as `ids` of their kinds."""
        table = table.assign(**{column: self.ids(table[column], kind) for column, kind in kinds.items()})
        return table.set_axis(self.ids(table.index, index_kind)) if index_kind else table


def _joined(
    feeds: Sequence[_Feed], date: datetime.date, until_s: float, kept_routes: "pd.Index[Any]"
) -> tuple[pd.DataFrame, ...]:
    """The trips, calls, transfers and fares of all the feeds. A feed with no route that is kept is not read."""
    parts: list[tuple[pd.DataFrame, ...]] = []
    first_stop = 0
    for feed in feeds:
        kept = feed.routes.index[feed.ids(feed.routes.index, "route").isin(kept_routes)]
        if len(kept):
            for kind, part, column in (("trip", 0, "source"), ("block", 0, "block"), ("fare", 3, "fare_id")):
                feed.taken[kind] = {name for earlier in parts for name in earlier[part][column]}
            feed.taken["run"] = {name for earlier in parts for name in earlier[0]["trip_id"]}
            trips, calls = read_trips(feed.files, date, until_s, feed.stops.index, feed.routes.index, kept)
            first_trip = sum(len(earlier[0]) for earlier in parts)
            rule_kinds = {column: column.partition("_")[2] for column in tables.TRANSFER_COLUMNS}
            fare_kinds = {"fare_id": "fare", "agency": "agency", "route_id": "route"}
            fare_kinds |= dict.fromkeys(("origin", "destination", "contains"), "zone")
            parts.append(
                (
                    feed.renamed(trips, trip_id="run", source="trip", route_id="route", block="block"),
                    calls.assign(trip=calls["trip"] + first_trip, stop=calls["stop"] + first_stop),
                    feed.renamed(tables.read_transfers(feed.files, feed.stops), **rule_kinds),
                    feed.renamed(tables.read_fares(feed.files, feed.agencies.index), **fare_kinds),
                )
            )
        first_stop += len(feed.stops)
    return tuple(
        pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
        for frames in zip(*parts, strict=True)
    )


def _warn_of_unplaced_stops(timetable: NetworkTimetable) -> None:
    served = timetable.stops.iloc[timetable.calls["stop"].unique()]
    if len(unplaced := served.index[served["lat"].isna()]):
        warn(f"The stops {listing(unplaced)} have no latitude and longitude, so nobody walks to them. Place them.")


def _headings(timetable: NetworkTimetable) -> list[str]:
    """The feed's direction. Where that is blank, "0" for a trip that runs as its route's commonest does, or "1"."""
    trips, headings = timetable.trips, timetable.trips["direction"].tolist()
    for numbers in trips[trips["direction"] == ""].groupby("route_id").groups.values():
        counts = Counter(timetable.patterns[trip] for trip in numbers)
        main = max(counts, key=lambda pattern: counts[pattern] * len(pattern))
        by_pattern = {pattern: "0" if _runs_like(timetable, pattern, main) else "1" for pattern in counts}
        for trip in numbers:
            headings[trip] = by_pattern[timetable.patterns[trip]]
    return headings


def _runs_like(timetable: NetworkTimetable, pattern: tuple[int, ...], main: tuple[int, ...]) -> bool:
    """Whether more of a pattern's steps go forward along the main one than back. Each stop is put at its nearest."""
    if pattern == main:
        return True
    places = timetable.stop_positions
    apart = np.linalg.norm(places[list(pattern), None] - places[list(main)], axis=2)
    apart = np.where(np.equal.outer(pattern, main), -1.0, np.nan_to_num(apart, nan=np.inf))
    return sum(np.sign(after - before) for before, after in pairwise(apart.argmin(axis=1).tolist())) >= 0
