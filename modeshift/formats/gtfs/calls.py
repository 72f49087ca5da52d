"""From stop_times.txt to each trip's calls. A trip that cannot be used is left out, and counted in a warning."""

from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import warn
from modeshift.formats.gtfs.files import seconds_or_nan, texts
from supply.transit.timetable import SECONDS_PER_DAY
from survey_data import Table
from survey_data.arrays import Bools, Floats, Ints

_NOT_AVAILABLE = "1"  # GTFS's code for `pickup_type` and `drop_off_type`
_ON_DEMAND_COLUMNS = ("start_pickup_drop_off_window", "end_pickup_drop_off_window", "location_id", "location_group_id")


def read_calls(stop_times: Table, trip_ids: "pd.Index[Any]", stop_ids: "pd.Index[Any]") -> pd.DataFrame:
    """The calls of those of these trips that can be used, as a `NetworkTimetable` has them, with every time filled in.

    A call's `trip` and `stop` are places in `trip_ids` and `stop_ids`.
    """
    rows = _Rows(stop_times, trip_ids)
    rows.drop_on_demand()
    rows.leave_out(~np.isfinite(rows.table.numbers_or_nan("stop_sequence")), "stop_sequence is not a number")
    rows.sort()
    rows.leave_out(rows.is_first & rows.is_last, "the trip has only one stop")
    rows.leave_out(stop_ids.get_indexer(pd.Index(texts(rows.table, "stop_id"))) < 0, "stop_id is not in stops.txt")
    for column in ("arrival_time", "departure_time"):
        unreadable = np.isnan(seconds_or_nan(rows.table, column)) & (texts(rows.table, column) != "")
        rows.leave_out(unreadable, f"{column} is not a time like 07:30:00")
    rows.leave_out(np.isnan(rows.times()[0]) & (rows.is_first | rows.is_last), "its first or last stop has no time")
    rows.leave_out(rows.goes_back(*rows.times()), "its times go backwards")

    arrives, departs = rows.times(warns=True)
    filled = _interpolated_times(rows.table, arrives, departs)
    return pd.DataFrame(
        {
            "trip": rows.trip,
            "stop": stop_ids.get_indexer(pd.Index(texts(rows.table, "stop_id"))),
            "arrives_s": np.where(np.isnan(arrives), filled, arrives),
            "departs_s": np.where(np.isnan(departs), filled, departs),
            "boards": texts(rows.table, "pickup_type") != _NOT_AVAILABLE,
            "alights": texts(rows.table, "drop_off_type") != _NOT_AVAILABLE,
        }
    )


class _Rows:
    """The rows of stop_times.txt that are still in use, each with the number of its trip."""

    def __init__(self, stop_times: Table, trip_ids: "pd.Index[Any]") -> None:
        self.table, self.trip_ids = stop_times, trip_ids
        self.trip: Ints = trip_ids.get_indexer(pd.Index(texts(stop_times, "trip_id")))
        self._keep(self.trip >= 0)
        if len(empty := trip_ids.delete(np.unique(self.trip))):
            warn(
                f"{stop_times.source} has no rows for trip {empty[0]!r}. Such trips, {len(empty):,} in all, are left "
                "out."
            )

    def _keep(self, rows: Bools | Ints) -> None:
        self.table, self.trip = self.table.take(rows), self.trip[rows]

    @property
    def is_first(self) -> Bools:
        return np.diff(self.trip, prepend=-1) != 0

    @property
    def is_last(self) -> Bools:
        return np.diff(self.trip, append=-1) != 0

    def sort(self) -> None:
        self._keep(np.lexsort((self.table.numbers_or_nan("stop_sequence"), self.trip)))

    def _warn(self, rows: Bools, cause: str, outcome: str) -> None:
        first, count = int(rows.argmax()), len(np.unique(self.trip[rows]))
        trip = self.trip_ids[self.trip[first]]
        warn(f"{self.table.place(first)}, trip {trip!r}: {cause}. Such trips, {count:,} in all, {outcome}.")

    def leave_out(self, faulty: Bools, cause: str) -> None:
        if faulty.any():
            self._warn(faulty, cause, "are left out; mend the feed if they run")
            self._keep(~np.isin(self.trip, self.trip[faulty]))

    def drop_on_demand(self) -> None:
        """A trip that may deviate between timed stops keeps those; any other on-demand trip goes."""
        on_demand = np.any([texts(self.table, column) != "" for column in _ON_DEMAND_COLUMNS], axis=0)
        timed = (texts(self.table, "arrival_time") != "") | (texts(self.table, "departure_time") != "")
        on_demand &= ~(timed & (texts(self.table, "stop_id") != ""))
        if not on_demand.any():
            return
        has_timetable = np.bincount(self.trip, timed & ~on_demand)[self.trip] >= 2
        if (unusable := on_demand & ~has_timetable).any():
            self._warn(unusable, "it runs on demand, and has no timetable", "are left out")
        if (deviating := on_demand & has_timetable).any():
            self._warn(deviating, "it calls here on demand", "keep only their fixed stops")
        self._keep(~on_demand & ~np.isin(self.trip, self.trip[unusable]))

    def times(self, warns: bool = False) -> tuple[Floats, Floats]:
        """Arrivals and departures in seconds; NaN where both are blank. 00:10 after 23:50 is taken for 24:10."""
        arrives, departs = seconds_or_nan(self.table, "arrival_time"), seconds_or_nan(self.table, "departure_time")
        in_turn = np.column_stack([arrives, departs])
        in_turn = np.where(np.isnan(in_turn), in_turn[:, ::-1], in_turn)
        trip = np.repeat(self.trip, 2)
        wraps = _steps(in_turn.ravel(), trip) < -SECONDS_PER_DAY / 2
        if warns and wraps.any():
            cause = "its times pass midnight and start again at 00:00, where GTFS goes on to 24:00"
            self._warn(wraps[::2] | wraps[1::2], cause, "are read as running into the next day")
        in_turn += SECONDS_PER_DAY * pd.Series(wraps).groupby(trip).cumsum().to_numpy().reshape(-1, 2)
        return in_turn[:, 0], in_turn[:, 1]

    def goes_back(self, arrives: Floats, departs: Floats) -> Bools:
        steps = _steps(np.column_stack([arrives, departs]).ravel(), np.repeat(self.trip, 2))
        return np.asarray((steps < 0).reshape(-1, 2).any(axis=1))


def _steps(times: Floats, trip: Ints) -> Floats:
    """Each time less the last one given before it on its trip; 0 where there is none."""
    given = np.flatnonzero(~np.isnan(times))
    steps = np.zeros(len(times))
    steps[given[1:]] = np.diff(times[given]) * (np.diff(trip[given]) == 0)
    return steps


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
        goes_back = np.diff(by_distance, prepend=0.0) < 0
        is_faulty = ~timed & (goes_back | ~((by_distance >= 0) & (by_distance <= 1)))
        share = np.where(np.isin(previous_timed, previous_timed[is_faulty]), share, by_distance)
    return np.round(departs[previous_timed] + share * (arrives[next_timed] - departs[previous_timed]))
