"""Today's service at a hub, in the terms of the timed-transfer model.

Each run is cut at the hub into legs. The legs that leave in the window are grouped into spokes: a spoke is one route in
one direction, on its first, second or later departure from the hub within a run. Each spoke becomes one row of the
model's routes table, in minutes:

    pulse       the minute of the day at which most departures leave; the same for all spokes
    headway     the median gap between its departures, to the half minute
    offset      the commonest value of (departure - pulse) mod headway
    round trip  the median running time out, plus the median running time back
    slack       the commonest value of (pulse + offset - arrival) mod headway
"""

import statistics
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from modeshift.clock import MINUTES_PER_DAY, clock, minutes_of
from modeshift.errors import StudyError, warn
from modeshift.formats.gtfs.day import FeedDay
from modeshift.formats.gtfs.hub import SAME_PLACE_M, Hub, positions
from survey_data.arrays import Floats
from survey_data.errors import listing

_SHORTEST_MIN = 1.0  # of a headway or a round trip, which the model needs to be above 0
_UNEVEN_SPREAD = 0.25  # gaps whose range is over this share of the headway are not one headway
_DECIMALS = 2  # of a time in minutes, which is finer than GTFS's seconds
_UNKNOWN_DISTANCE_M = 1e9  # to a stop with no coordinates; further than any other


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


@dataclass(frozen=True, eq=False)
class HubService:
    """The service that leaves a hub in a window.

    Attributes:
        hub: The hub.
        window: The window.
        lines: The names of the feed's routes that call at the hub at any time of the day.
        routes: A row for each spoke, with its name (`route`), that of the feed's route (`line`), `round_trip_min`,
            `headway_min`, `offset_min` and `slack_min`.
        departures: A row for each of the feed's routes and directions, with its departures and the gaps between them.
        pulse_min: The pulse, in minutes after midnight.
    """

    hub: Hub
    window: Window
    lines: list[str]
    routes: pd.DataFrame
    departures: pd.DataFrame
    pulse_min: float

    @classmethod
    def of(cls, day: FeedDay, hub: Hub, window: Window) -> "HubService":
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
        return cls(
            hub=hub,
            window=window,
            lines=sorted((day.routes[route_id] for route_id in hub.route_ids), key=_natural_order),
            routes=_routes_table(day, legs, leaving, pulse_min, window),
            departures=_departures_table(day, leaving),
            pulse_min=pulse_min,
        )


def _legs(day: FeedDay, hub: Hub) -> pd.DataFrame:
    """Each stretch of a run outside the hub, from the hub or the run's first stop to the hub or its last.

    A leg has its `run`, `route_id` and `direction`; its `origin` and `destination`, and when it `departs` and `arrives`
    in seconds; whether it runs `from_hub` and `to_hub`; whether riders may get on at the hub (`boards`); and which of
    the run's departures from the hub it is (`visit`).
    """
    calls = day.calls[day.calls["route_id"].isin(hub.route_ids)].reset_index(drop=True)
    at_hub = calls["stop"].isin(hub.stops).to_numpy()
    run = calls["run"].to_numpy()
    first_of_run = np.diff(run, prepend=-1) != 0
    last_of_run = np.diff(run, append=-1) != 0
    next_at_hub = np.roll(at_hub, -1)
    previous_at_hub = np.roll(at_hub, 1)
    starts = np.flatnonzero(~last_of_run & np.where(at_hub, ~next_at_hub, first_of_run))
    ends = np.flatnonzero(~first_of_run & np.where(at_hub, ~previous_at_hub, last_of_run))
    first_calls = calls.iloc[starts].reset_index(drop=True)
    last_calls = calls.iloc[ends].reset_index(drop=True)
    legs = first_calls[["run", "route_id", "direction", "departs"]].assign(
        origin=first_calls["stop"],
        destination=last_calls["stop"],
        arrives=last_calls["arrives"],
        from_hub=at_hub[starts],
        to_hub=at_hub[ends],
    )
    legs["boards"] = legs["from_hub"] & first_calls["boards"]
    legs["visit"] = legs.groupby("run")["from_hub"].cumsum()
    return legs


def _departures_table(day: FeedDay, leaving: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (route_id, direction), legs in leaving.groupby(["route_id", "direction"]):
        gaps_min = legs["departs"].diff().dropna() / 60
        rows.append(
            {
                "route": day.routes[str(route_id)],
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
    day: FeedDay, legs: pd.DataFrame, leaving: pd.DataFrame, pulse_min: float, window: Window
) -> pd.DataFrame:
    """A row for each spoke. `legs` are those of the whole day, and `leaving` those that leave the hub in the window."""
    rows = []
    uneven = []
    for route_id, route_leaving in leaving.groupby("route_id"):
        line = day.routes[str(route_id)]
        route_legs = legs[legs["route_id"] == route_id]
        inbound = route_legs[route_legs["to_hub"] & ~route_legs["from_hub"]]
        spokes = route_leaving.groupby(["direction", "visit"])
        for number, (_, outbound) in enumerate(spokes, start=1):
            name = f"{line} ({number})" if spokes.ngroups > 1 else line
            gaps_min = _gaps_min(outbound, route_legs)
            headway = _median_headway(gaps_min) if len(gaps_min) else window.length_min
            if len(gaps_min) == 0 or np.ptp(gaps_min) > _UNEVEN_SPREAD * headway:
                uneven.append(name)
            offset = _commonest_phase(outbound["departs"] / 60 - pulse_min, headway)
            round_trip = _round_trip(day, outbound, inbound)
            slack = _commonest_phase(pulse_min + offset - round_trip.arrivals_s / 60, headway)
            rows.append(
                {
                    "route": name,
                    "line": line,
                    "round_trip_min": round(max(round_trip.running_min, _SHORTEST_MIN), _DECIMALS),
                    "headway_min": headway,
                    "offset_min": round(offset, _DECIMALS),
                    "slack_min": round(slack, _DECIMALS),
                }
            )
    if uneven:
        warn(
            f"The departures of {listing(uneven)} are uneven or few. Each is given its median headway; check the "
            "routes table."
        )
    return _sorted_naturally(pd.DataFrame(rows), by="line")


def _gaps_min(outbound: pd.DataFrame, route_legs: pd.DataFrame) -> Floats:
    """The gaps between a spoke's departures in the window or, if it has only one there, in the whole day."""
    if outbound["departs"].nunique() == 1:
        direction, visit = outbound.iloc[0][["direction", "visit"]]
        same_spoke = (route_legs["direction"] == direction) & (route_legs["visit"] == visit)
        outbound = route_legs[route_legs["boards"] & same_spoke]
    return np.diff(np.unique(outbound["departs"])) / 60


def _median_headway(gaps_min: Floats) -> float:
    """The median gap, to the half minute. Of two middle gaps it is the shorter, so that it is one that occurs."""
    return max(round(2 * statistics.median_low(gaps_min.tolist())) / 2, _SHORTEST_MIN)


def _commonest_phase(times_min: "pd.Series[float]", headway_min: float) -> float:
    """The commonest remainder of these times in a headway. It is 0 if there are no times."""
    return statistics.mode(times_min.round(_DECIMALS) % headway_min) if len(times_min) else 0.0


class _RoundTrip(NamedTuple):
    running_min: float
    arrivals_s: "pd.Series[float]"  # at the hub, in seconds of the service day


def _round_trip(day: FeedDay, outbound: pd.DataFrame, inbound: pd.DataFrame) -> _RoundTrip:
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

    displacements = positions(day.stops.loc[inbound["origin"]]) - positions(day.stops.loc[[far_end]])
    distances_m = np.nan_to_num(np.linalg.norm(displacements, axis=1), nan=_UNKNOWN_DISTANCE_M)
    back = inbound[distances_m <= distances_m.min() + SAME_PLACE_M]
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
