"""Today's service at a hub, in the terms of the timed-transfer model.

Each trip is cut at the hub into legs. The legs that leave in the window are grouped into spokes: a spoke is one route
in one direction, on its first, second or later departure from the hub within a trip. Each spoke becomes one row of the
model's routes table, in minutes:

    pulse       the minute of the day at which most departures leave; the same for all spokes
    headway     the median gap between its departures, to the half minute
    offset      the commonest value of (departure - pulse) mod headway
    round trip  the median running time out, plus the median running time back
    slack       the commonest value of (pulse + offset - arrival) mod headway

A spoke whose departures are uneven, or do not fill the window, is untimed, and its headway is the window over their
number. Its offset is that of its first departure. With at most one an hour it is also held as it is.

The feed's blocks give each route's vehicles, which its spokes share by their running time. Whatever of that time is
neither running nor slack is layover. Slack for which they leave no time is spent on other routes, and is interlined.
"""

import statistics
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from modeshift.clock import MINUTES_PER_DAY, clock, minutes_of
from modeshift.errors import StudyError, warn
from modeshift.formats.gtfs.hub import SAME_PLACE_KM, Hub, named_calls
from supply.transit.blocks import BlockingRule, Duties, own_successors, route_table
from supply.transit.geometry import distance_km, positions_km
from supply.transit.timetable import NetworkTimetable, TimeWindow
from survey_data.arrays import Floats
from survey_data.errors import listing

_SHORTEST_MIN = 1.0  # of a headway, which the model needs to be above 0
_UNEVEN_SPREAD = 0.25  # gaps whose range is over this share of the headway are not one headway
_DECIMALS = 2  # of a time in minutes, which is finer than GTFS's seconds
_LEAST_TIME_MIN = 0.01  # of a round trip, which the model needs to be above 0
_UNKNOWN_DISTANCE_KM = 1e6  # to a stop with no coordinates; further than any other


@dataclass(frozen=True)
class Window:
    """A part of the service day. Its ends are kept as the user wrote them, and in minutes after midnight."""

    start: str
    end: str
    start_min: float
    end_min: float

    @classmethod
    def between(cls, start: str, end: str) -> "Window":
        """From two times of day, the second later than the first by at most a day."""
        window = cls(start, end, minutes_of(start), minutes_of(end))
        if not 0 < window.length_min <= MINUTES_PER_DAY:
            raise StudyError(
                f"The window runs from {start} to {end}. End it later; for 1 a.m. of the next day, write 25:00."
            )
        return window

    @property
    def length_min(self) -> float:
        return self.end_min - self.start_min

    @property
    def in_seconds(self) -> TimeWindow:
        return TimeWindow(60 * self.start_min, 60 * self.end_min)


@dataclass(frozen=True, eq=False)
class HubService:
    """The service that leaves a hub in a window.

    Attributes:
        hub: The hub.
        window: The window.
        lines: The names of the feed's routes that call at the hub at any time of the day.
        routes: A row for each spoke, with its name (`route`), that of the feed's route (`line`), `round_trip_min`,
            `headway_min`, `offset_min`, `slack_min`, `layover_min`, `interlined_min`, `ride_min`, `timed` and `held`.
        by_line: The trips, hours and vehicles of each route of the feed, whether or not it calls at the hub.
        departures: A row for each of the feed's routes and directions, with its departures and the gaps between them.
        pulse_min: The pulse, in minutes after midnight.
        peak_vehicles: The most vehicles that the feed's blocks keep in service at once on the routes that leave.
    """

    hub: Hub
    window: Window
    lines: list[str]
    routes: pd.DataFrame
    by_line: pd.DataFrame
    departures: pd.DataFrame
    pulse_min: float
    peak_vehicles: int

    @classmethod
    def of(cls, day: NetworkTimetable, hub: Hub, window: Window) -> "HubService":
        """Work it out from the day's calls. It is an error if nothing leaves."""
        legs = _legs(day, hub)
        departs_min = legs["departs"] / 60
        in_window = (departs_min >= window.start_min) & (departs_min < window.end_min)
        leaving = legs[legs["boards"] & in_window].sort_values("departs")
        if leaving.empty:
            raise StudyError(
                f"Nothing leaves {hub.name} between {window.start} and {window.end} on {day.date}. Choose another "
                "window."
            )
        pulse_min = float(statistics.mode(leaving["departs"] // 60))
        successors = own_successors(day, BlockingRule())
        by_line = route_table(day, window.in_seconds, successors)
        duties = Duties.of(day, successors)
        is_of_hub = day.trips["route_id"].isin(leaving["route_id"]).to_numpy()
        return cls(
            hub=hub,
            window=window,
            lines=sorted(day.routes["name"][list(hub.route_ids)], key=_natural_order),
            routes=_with_vehicles(_routes_table(day, legs, leaving, pulse_min, window), by_line["vehicles"]),
            by_line=by_line,
            departures=_departures_table(day, leaving),
            pulse_min=pulse_min,
            peak_vehicles=Duties(duties.starts_s[is_of_hub], duties.ends_s[is_of_hub]).peak_vehicles(window.in_seconds),
        )


def _legs(day: NetworkTimetable, hub: Hub) -> pd.DataFrame:
    """Each stretch of a trip outside the hub, from the hub or the trip's first stop to the hub or its last.

    A leg has its `trip`, `route_id`, `direction` and `heading`; its `origin` and `destination`, and when it `departs`
    and `arrives` in seconds; whether it runs `from_hub` and `to_hub`; whether riders may get on at the hub (`boards`);
    and which of the trip's departures from the hub it is (`visit`).
    """
    calls = named_calls(day).rename(columns={"arrives_s": "arrives", "departs_s": "departs"})
    calls = calls[calls["route_id"].isin(hub.route_ids)].reset_index(drop=True)
    at_hub = calls["stop"].isin(hub.stops).to_numpy()
    trip = calls["trip"].to_numpy()
    first_of_trip = np.diff(trip, prepend=-1) != 0
    last_of_trip = np.diff(trip, append=-1) != 0
    next_at_hub = np.roll(at_hub, -1)
    previous_at_hub = np.roll(at_hub, 1)
    starts = np.flatnonzero(~last_of_trip & np.where(at_hub, ~next_at_hub, first_of_trip))
    ends = np.flatnonzero(~first_of_trip & np.where(at_hub, ~previous_at_hub, last_of_trip))
    first_calls = calls.iloc[starts].reset_index(drop=True)
    last_calls = calls.iloc[ends].reset_index(drop=True)
    legs = first_calls[["trip", "route_id", "direction", "heading", "departs"]].assign(
        origin=first_calls["stop"],
        destination=last_calls["stop"],
        arrives=last_calls["arrives"],
        from_hub=at_hub[starts],
        to_hub=at_hub[ends],
    )
    legs["boards"] = legs["from_hub"] & first_calls["boards"]
    legs["visit"] = legs.groupby("trip")["from_hub"].cumsum()
    return legs


def _departures_table(day: NetworkTimetable, leaving: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (route_id, direction), legs in leaving.groupby(["route_id", "direction"]):
        gaps_min = legs["departs"].diff().dropna() / 60
        rows.append(
            {
                "route": day.routes["name"][str(route_id)],
                "route_id": route_id,
                "direction": direction,
                "mean_headway_min": gaps_min.mean(),
                "median_headway_min": gaps_min.median(),
                "least_headway_min": gaps_min.min(),
                "most_headway_min": gaps_min.max(),
                "departures": " ".join(clock(seconds / 60) for seconds in legs["departs"]),
            }
        )
    return _sorted_naturally(pd.DataFrame(rows), by="route")


def _routes_table(
    day: NetworkTimetable, legs: pd.DataFrame, leaving: pd.DataFrame, pulse_min: float, window: Window
) -> pd.DataFrame:
    """A row for each spoke. `legs` are those of the whole day, and `leaving` those that leave the hub in the window."""
    rows = []
    for route_id, route_leaving in leaving.groupby("route_id"):
        line = day.routes["name"][str(route_id)]
        route_legs = legs[legs["route_id"] == route_id]
        inbound = route_legs[route_legs["to_hub"] & ~route_legs["from_hub"]]
        spokes = route_leaving.groupby(["heading", "visit"])
        for number, (_, outbound) in enumerate(spokes, start=1):
            name = f"{line} ({number})" if spokes.ngroups > 1 else line
            round_trip = _round_trip(day, outbound, inbound)
            schedule = _schedule(outbound["departs"] / 60, round_trip.arrivals_s / 60, pulse_min, window)
            running_min = max(round_trip.running_min, _SHORTEST_MIN)
            rows.append({"route": name, "line": line, "round_trip_min": running_min, **schedule})
    routes = _sorted_naturally(pd.DataFrame(rows), by="line")
    if (held := routes["held"]).any():
        warn(f"These have only a few trips in the window, and are held as they are: {listing(routes['route'][held])}.")
    if (uneven := ~routes["timed"] & ~held).any():
        warn(
            f"The departures of {listing(routes['route'][uneven])} are uneven, or do not fill the window. Each is "
            "given its mean headway and is taken to meet the others at random."
        )
    return routes


def _schedule(
    departures_min: "pd.Series[float]", arrivals_min: "pd.Series[float]", pulse_min: float, window: Window
) -> dict[str, Any]:
    """A spoke's cells in the routes table, from its departures in the window and the arrivals that go with them."""
    count, gaps_min = len(departures_min), np.diff(departures_min)
    if count > 1:
        headway = _median_headway(gaps_min)
        if np.ptp(gaps_min) <= _UNEVEN_SPREAD * headway and abs(count - window.length_min / headway) < 1:
            offset = _commonest_phase(departures_min - pulse_min, headway)
            slack = _commonest_phase(pulse_min + offset - arrivals_min, headway)
            return {"headway_min": headway, "offset_min": offset, "slack_min": slack, "timed": True, "held": False}
    is_few = count <= max(window.length_min / 60, 1)
    headway = window.length_min / count
    return {
        "headway_min": headway,
        "offset_min": (departures_min.iloc[0] - pulse_min) % headway,
        "slack_min": 0.0,
        "timed": False,
        "held": is_few,
    }


def _with_vehicles(routes: pd.DataFrame, vehicles_by_line: "pd.Series[float]") -> pd.DataFrame:
    """With the layover and the interlined time at which each line's spokes need the vehicles that its blocks do."""
    running_min, slack_min = routes["round_trip_min"], routes["slack_min"]
    running_vehicles = (running_min / routes["headway_min"]).groupby(routes["line"]).transform("sum")
    cycle_min = running_min * routes["line"].map(vehicles_by_line) / running_vehicles
    # The blocks may leave less than a round trip, as for a school bus that does not come back.
    round_trip_min = running_min.clip(upper=cycle_min).clip(lower=_LEAST_TIME_MIN)
    spare_min = cycle_min - round_trip_min - slack_min
    routes = routes.assign(
        round_trip_min=round_trip_min,
        layover_min=spare_min.clip(lower=0),
        interlined_min=slack_min.clip(upper=-spare_min).clip(lower=0) + 0.0,  # adding 0 turns -0 into 0
        ride_min=running_min / 2,
    )
    flags = routes[["timed", "held"]]
    return routes.drop(columns=flags.columns).round(_DECIMALS).join(flags)


def _median_headway(gaps_min: Floats) -> float:
    """The median gap, to the half minute. Of two middle gaps it is the shorter, so that it is one that occurs."""
    return max(round(2 * statistics.median_low(gaps_min.tolist())) / 2, _SHORTEST_MIN)


def _commonest_phase(times_min: "pd.Series[float]", headway_min: float) -> float:
    """The commonest remainder of these times in a headway. It is 0 if there are no times."""
    return statistics.mode(times_min.round(_DECIMALS) % headway_min) if len(times_min) else 0.0


class _RoundTrip(NamedTuple):
    running_min: float
    arrivals_s: "pd.Series[float]"  # at the hub, in seconds of the service day


def _round_trip(day: NetworkTimetable, outbound: pd.DataFrame, inbound: pd.DataFrame) -> _RoundTrip:
    """A spoke's round trip, from its legs out in the window and its route's legs in during the whole day.

    If at least half of the legs out return to the hub, the spoke is a loop. Otherwise it runs to its commonest far end,
    and comes back by the legs that start nearest there. If none comes back, the way back takes as long as the way out.
    """
    loops = outbound[outbound["to_hub"]]
    if 2 * len(loops) >= len(outbound):
        return _RoundTrip(_median_running_min(loops), loops["arrives"])
    far_end = statistics.mode(outbound.loc[~outbound["to_hub"], "destination"])
    outbound = outbound[outbound["destination"] == far_end]
    out_min = _median_running_min(outbound)
    if inbound.empty:
        return _RoundTrip(2 * out_min, inbound["arrives"])

    origins, end = positions_km(day.stops.loc[inbound["origin"]]), positions_km(day.stops.loc[[far_end]])
    distances_km = np.nan_to_num(distance_km(origins, end), nan=_UNKNOWN_DISTANCE_KM)
    back = inbound[distances_km <= distances_km.min() + SAME_PLACE_KM]
    # Running times change through the day, so take as many legs back as out, from the same hours.
    from_mid_window_s = np.abs(back["arrives"].to_numpy() - outbound["departs"].median())
    back = back.iloc[np.argsort(from_mid_window_s, kind="stable")[: len(outbound)]]
    return _RoundTrip(out_min + _median_running_min(back), back["arrives"])


def _median_running_min(legs: pd.DataFrame) -> float:
    return float((legs["arrives"] - legs["departs"]).median() / 60)


def _natural_order(name: str) -> tuple[bool, int, str]:
    """Sorts numbered routes first, by number, and then the others by name."""
    if name.isdecimal():
        return False, int(name), name
    return True, 0, name


def _sorted_naturally(table: pd.DataFrame, by: str) -> pd.DataFrame:
    return table.sort_values(by, key=lambda names: names.map(_natural_order), kind="stable", ignore_index=True)
