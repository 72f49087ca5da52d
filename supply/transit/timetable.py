"""One service day of a whole network.

A trip is one vehicle's journey along a route, and a call is its visit to one stop. Times are seconds from the start of
the service day, so those of the evening before are negative.
"""

import datetime
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from supply.arrays import Bools, Floats, Ints
from supply.errors import ServiceError, check_known
from supply.transit.geometry import distance_km, positions_km

Made = TypeVar("Made")

SECONDS_PER_DAY = 24 * 3600
BUS = 3  # GTFS's `route_type`
# GTFS's codes for `transfer_type`.
TIMED, MINIMUM_TIME, FORBIDDEN, SEATED, NOT_SEATED = 1, 2, 3, 4, 5


class TimeWindow(NamedTuple):
    """A part of the service day, in seconds."""

    start_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    def holds(self, times_s: Any) -> Bools:
        return np.asarray((times_s >= self.start_s) & (times_s < self.end_s))

    def overlap_s(self, starts_s: Floats, ends_s: Floats) -> Floats:
        return np.maximum(np.minimum(ends_s, self.end_s) - np.maximum(starts_s, self.start_s), 0.0)


class TripTimes(NamedTuple):
    """A timetable's times alone, as plain arrays. Its calls are in order by trip."""

    arrives_s: Floats
    departs_s: Floats
    repeats: Ints  # for each call, the one in a `Layout` whose stop and rules it has
    first_calls: Ints  # by trip
    last_calls: Ints


class Searched(NamedTuple):
    """How a search came by a timetable."""

    today: "NetworkTimetable"
    unchanged: "NetworkTimetable | None"  # today's trips, blocked as the search blocks; None in that timetable itself
    surcharge: tuple[float, int]  # mean and peak vehicles: what today's edits take by those blocks, past their cost
    rules: Hashable  # of the search
    plans: tuple[Any, ...]  # what it chose for each route


@dataclass(frozen=True, eq=False, repr=False)
class NetworkTimetable:
    """Every trip of a network on one day. `modeshift.read_gtfs` makes one. Text that is not given is blank.

    Attributes:
        date: The service day.
        agencies: By id: `name`, `url` and `timezone`.
        stops: By id: `name`, `code`, `parent`, `lat`, `lon` and the fare `zone`.
        routes: By id: a `name` that no other has, `short_name`, `long_name`, `agency` and GTFS's `route_type`.
        trips: Numbered in order of departure: `trip_id`, the feed's trip that it repeats (`source`), `route_id`, the
            feed's `direction`, a `heading` that is inferred where that is blank, `block`, and `day`, which is -1 for
            a trip of the day before and 1 for one of the day after.
        calls: In order by `trip`: its number, the `stop`'s row, `arrives_s`, `departs_s`, and whether riders may get
            on (`boards`) and off (`alights`).
        transfers: The rules of transfers.txt: `from_stop`, `to_stop`, `from_route`, `to_route`, `from_trip`, `to_trip`,
            `kind` and `time_s`.
        fares: A row for each rule of each fare: `fare_id`, `price`, `currency`, the most `transfers`, `valid_s`,
            `agency`, `route_id`, `origin`, `destination` and `contains`.
    """

    date: datetime.date
    agencies: pd.DataFrame
    stops: pd.DataFrame
    routes: pd.DataFrame
    trips: pd.DataFrame
    calls: pd.DataFrame
    transfers: pd.DataFrame
    fares: pd.DataFrame
    before_window_edits: "NetworkTimetable | None" = None  # if some trips were changed in a window alone
    searched: Searched | None = None
    _results: dict[str, dict[Hashable, Any]] = field(default_factory=dict, init=False)

    @cached_property
    def first_calls(self) -> Ints:
        """For each trip, the row of its first call."""
        return np.searchsorted(self.calls["trip"].to_numpy(), np.arange(len(self.trips)))

    @cached_property
    def last_calls(self) -> Ints:
        return np.searchsorted(self.calls["trip"].to_numpy(), np.arange(len(self.trips)), side="right") - 1

    @property
    def times(self) -> TripTimes:
        arrives_s, departs_s = (self.calls[column].to_numpy(dtype=float) for column in ("arrives_s", "departs_s"))
        return TripTimes(arrives_s, departs_s, np.arange(len(self.calls)), self.first_calls, self.last_calls)

    @property
    def starts_s(self) -> Floats:
        """When each trip leaves its first stop."""
        return self.calls["departs_s"].to_numpy()[self.first_calls]

    @property
    def ends_s(self) -> Floats:
        return self.calls["arrives_s"].to_numpy()[self.last_calls]

    @cached_property
    def route_of_trip(self) -> Ints:
        """For each trip, the row of its route."""
        return self.routes.index.get_indexer(pd.Index(self.trips["route_id"]))

    @cached_property
    def stop_positions(self) -> Floats:
        return positions_km(self.stops)

    @cached_property
    def call_positions(self) -> Floats:
        return self.stop_positions[self.calls["stop"].to_numpy()]

    @cached_property
    def trip_km(self) -> Floats:
        """The length of each trip, in straight lines from stop to stop."""
        trip = self.calls["trip"].to_numpy()
        steps = np.nan_to_num(distance_km(self.call_positions[:-1], self.call_positions[1:]))
        return np.bincount(trip[1:], steps * (trip[1:] == trip[:-1]), len(self.trips)).astype(float)

    @cached_property
    def patterns(self) -> list[tuple[int, ...]]:
        """For each trip, the rows of its stops in order."""
        return [tuple(stops.tolist()) for stops in np.split(self.calls["stop"].to_numpy(), self.first_calls[1:])]

    def route_id(self, written: str) -> str:
        """The id of the route with this name or id. A word that is one's name and another's id is refused."""
        running = self.routes.loc[self.trips["route_id"].unique()]
        by_name = {str(name): str(route_id) for route_id, name in running["name"].items()}
        named = by_name.get(written)
        if named and written in running.index and named != written:
            other = running["name"][written]
            raise ServiceError(
                f"{written!r} is the name of one route, and the id of route {other!r}. Write {f'id:{named}'!r} for the "
                f"first, or {f'id:{written}'!r} for the second."
            )
        ids = {form: str(route_id) for route_id in running.index for form in (route_id, f"id:{route_id}")}
        check_known(written, by_name | ids, f"a route that runs on {self.date}")
        return named or ids[written]

    def with_trips(self, trips: pd.DataFrame, calls: pd.DataFrame) -> "NetworkTimetable":
        """With these trips in place of its own. `calls["trip"]` refers to their index; other calls are left out."""
        return replace(self, **in_order(trips, calls))

    def remembered(self, kind: str, key: Hashable, make: Callable[[], Made], most: int = 3) -> Made:
        """What `make()` gives. The last few of each kind are kept, as the loop asks many times for one timetable."""
        results = self._results.setdefault(kind, {})
        results[key] = results.pop(key) if key in results else make()
        if len(results) > most:
            del results[next(iter(results))]
        return results[key]

    def __getstate__(self) -> dict[str, Any]:
        """A worker process is sent the timetable, and nothing that was worked out from it."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"_results": {}}

    def __repr__(self) -> str:
        return f"NetworkTimetable({self.date}: {self.trips['route_id'].nunique():,} routes, {len(self.trips):,} trips)"


def in_order(trips: pd.DataFrame, calls: pd.DataFrame) -> dict[str, Any]:
    """The fields `trips` and `calls` of a timetable, with the trips numbered by their first departure."""
    calls = calls[calls["trip"].isin(trips.index)]
    starts = calls.groupby("trip", sort=False)["departs_s"].first().reindex(trips.index)
    trips = trips.iloc[np.argsort(starts.to_numpy(), kind="stable")]
    calls = calls.assign(trip=trips.index.get_indexer(pd.Index(calls["trip"])))
    return {"trips": trips.reset_index(drop=True), "calls": calls.sort_values("trip", kind="stable", ignore_index=True)}


def copies(calls: pd.DataFrame, trips: Ints, shifts_s: Floats) -> pd.DataFrame:
    """The calls of each of these trips, moved in time. Each copy's `trip` is its place in the list."""
    numbers = calls["trip"].to_numpy()
    first = np.searchsorted(numbers, trips)
    counts = np.searchsorted(numbers, trips, side="right") - first
    copy = np.repeat(np.arange(len(trips)), counts)
    rows = calls.iloc[first[copy] + np.arange(len(copy)) - (np.cumsum(counts) - counts)[copy]]
    moved = {column: rows[column].to_numpy() + shifts_s[copy] for column in ("arrives_s", "departs_s")}
    return rows.assign(trip=copy, **moved).reset_index(drop=True)
