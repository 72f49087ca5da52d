"""Changes to a timetable: a route is removed, moved in time, sped up, given another headway, or added."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import ServiceError, check_known
from supply.parameters import Parameter, check_parameters, documented
from supply.transit.geometry import distance_km, positions_km
from supply.transit.timetable import BUS, SECONDS_PER_DAY, NetworkTimetable, TimeWindow, copies

_LONGEST_NEW_HOP_KM = 300  # a longer one is more likely a latitude and a longitude in the wrong order


@documented
@dataclass(frozen=True, kw_only=True)
class RouteEdit:
    """A change to one route of a `TransitNetwork`.

    Raises:
        ServiceError: A field is out of range.
    """

    remove: Annotated[bool, Parameter("Whether the route stops running.")] = False
    shift_min: Annotated[
        float, Parameter("How much later every trip of the day leaves.", "minutes", at_least=-360, at_most=360)
    ] = 0.0
    speed_factor: Annotated[
        float, Parameter("A factor on the speed of every trip, such as 1.1.", at_least=0.25, at_most=4)
    ] = 1.0
    headway_min: Annotated[
        float | None,
        Parameter("The time between the trips that start in the window, in each direction.", "minutes", at_least=1),
    ] = None
    held: Annotated[bool, Parameter("Whether a search must leave the route's trips as they are.")] = False

    def __post_init__(self) -> None:
        check_parameters(self)


@documented
@dataclass(frozen=True, kw_only=True)
class NewRoute:
    """A route that is added to a `TransitNetwork`. It runs for as much of the day as the network does.

    Raises:
        ServiceError: A field is out of range, or it has neither a speed nor times.
    """

    stops: Annotated[
        Sequence[Any], Parameter("In order, each a stop's id or name, or the [latitude, longitude] of a new one.")
    ]
    headway_min: Annotated[float, Parameter("The time between trips.", "minutes", at_least=1)]
    speed_kmh: Annotated[
        float | None, Parameter("The speed along straight lines between the stops, with stopping.", "km/h", above=0)
    ] = None
    run_times_min: Annotated[
        Sequence[float], Parameter("In place of a speed, the time from each stop to the next.", "minutes", at_least=0)
    ] = ()
    offset_min: Annotated[
        float, Parameter("How long after the window's start a trip leaves each end.", "minutes", at_least=0)
    ] = 0.0
    both_ways: Annotated[bool, Parameter("Whether trips run back too.")] = True

    def __post_init__(self) -> None:
        check_parameters(self)
        if isinstance(self.stops, str) or len(self.stops) < 2:
            raise ServiceError("A route needs a list of two `stops` or more. Add them.")
        if (self.speed_kmh is None) == (len(self.run_times_min) == 0):
            raise ServiceError("A new route needs either `speed_kmh` or `run_times_min`. Give one.")
        if len(self.run_times_min) not in (0, len(self.stops) - 1):
            raise ServiceError(f"{len(self.stops)} `stops` need {len(self.stops) - 1} `run_times_min`. Give each.")


def edited(
    timetable: NetworkTimetable, edits: Mapping[str, RouteEdit], new_routes: Mapping[str, NewRoute], window: TimeWindow
) -> NetworkTimetable:
    """The timetable after all the changes; itself if there are none. Routes are named by name or id."""
    by_id: dict[str, RouteEdit] = {}
    for name, edit in edits.items():
        if by_id.setdefault(timetable.route_id(name), edit) is not edit:
            raise ServiceError(f"Route {name!r} is edited twice, by its name and by its id. Keep one.")
    by_id = {route_id: edit for route_id, edit in by_id.items() if edit != RouteEdit(held=edit.held)}
    if not by_id and not new_routes:
        return timetable
    if any(60 * edit.shift_min > window.start_s for edit in by_id.values()):
        raise ServiceError(
            "`shift_min` would bring in trips from before midnight, which are not read. Take the day before, and write "
            "the window from 24:00."
        )
    all_day = _retimed(timetable, by_id)
    for name, route in new_routes.items():
        all_day = _with_route(all_day, name, route, window, timetable)
    if all_day.trips.empty:
        raise ServiceError("Every route is removed. Keep one, or add one.")
    changed = all_day
    for route_id, edit in by_id.items():
        if edit.headway_min and not edit.remove:
            shifted = TimeWindow(*(seconds + 60 * edit.shift_min for seconds in window))
            changed = _with_headway(changed, route_id, 60 * edit.headway_min, shifted)
    return replace(changed, before_window_edits=None if changed is all_day else all_day)


def _retimed(timetable: NetworkTimetable, edits: Mapping[str, RouteEdit]) -> NetworkTimetable:
    unchanged = RouteEdit()
    by_trip = [edits.get(route_id, unchanged) for route_id in timetable.trips["route_id"]]
    trip = timetable.calls["trip"].to_numpy()
    shift_s = np.array([60 * edit.shift_min for edit in by_trip])[trip]
    factor, start_s = np.array([edit.speed_factor for edit in by_trip])[trip], timetable.starts_s[trip]
    times = {
        column: np.round(start_s + shift_s + (timetable.calls[column] - start_s) / factor)
        for column in ("arrives_s", "departs_s")
    }
    return timetable.with_trips(timetable.trips[[not edit.remove for edit in by_trip]], timetable.calls.assign(**times))


def _with_headway(timetable: NetworkTimetable, route_id: str, headway_s: float, window: TimeWindow) -> NetworkTimetable:
    trips = timetable.trips
    in_window = trips[(trips["route_id"] == route_id) & window.holds(timetable.starts_s)]
    if in_window.empty:
        name = timetable.routes["name"][route_id]
        raise ServiceError(f"Route {name!r} has no trip that starts in the window, so it has no headway to change.")
    leading = None  # the start and the end of a trip in the first direction
    for heading in in_window["heading"].unique():
        timetable = _respaced(timetable, _in_window(timetable, route_id, heading, window), headway_s, window, leading)
        if leading is None and len(spaced := _in_window(timetable, route_id, heading, window)):
            leading = timetable.starts_s[spaced[0]], timetable.ends_s[spaced[0]]
    return timetable


def _in_window(timetable: NetworkTimetable, route_id: str, heading: str, window: TimeWindow) -> Ints:
    is_own = (timetable.trips["route_id"] == route_id) & (timetable.trips["heading"] == heading)
    return np.flatnonzero(is_own & window.holds(timetable.starts_s))


def _anchor(timetable: NetworkTimetable, trips: Ints, headway_s: float, leading: tuple[float, float] | None) -> int:
    """The place of the trip that keeps its time: the first or, on the way back, one that idles a vehicle least."""
    if leading is None:
        return 0
    starts_s, ends_s = timetable.starts_s[trips], timetable.ends_s[trips]
    idle_s = (starts_s - leading[1]) % headway_s + (leading[0] - ends_s) % headway_s
    return int(np.argmax(idle_s < idle_s.min() + headway_s / 2))  # a smaller difference saves no vehicle


def _respaced(
    timetable: NetworkTimetable, trips: Ints, headway_s: float, window: TimeWindow, leading: tuple[float, float] | None
) -> NetworkTimetable:
    """Space one direction's trips evenly at the stop that most of them share. Those that miss it stay as they are.

    One keeps its time, branches keep their shares, and each new trip has the running times of the
    nearest old one on its branch. One that falls on an old trip is that trip, and so keeps its block.
    """
    stop = Counter(stop for trip in trips for stop in dict.fromkeys(timetable.patterns[trip])).most_common(1)[0][0]
    trips = np.array([trip for trip in trips if stop in timetable.patterns[trip]])
    calls = timetable.first_calls[trips] + [timetable.patterns[trip].index(stop) for trip in trips]
    passes_s = timetable.calls["departs_s"].to_numpy()[calls]
    anchor = _anchor(timetable, trips, headway_s, leading)
    leaves_s = timetable.starts_s[trips[anchor]]
    first_s = passes_s[anchor] - (leaves_s - window.start_s) // headway_s * headway_s
    lead_s = passes_s[anchor] - leaves_s
    wanted_s = np.round(np.arange(first_s, window.end_s + lead_s, headway_s))

    branch = pd.factorize(pd.Series([timetable.patterns[trip] for trip in trips]))[0]
    nearest = np.array(
        [
            np.where(branch == chosen, np.abs(passes_s - time_s), np.inf).argmin()
            for time_s, chosen in zip(wanted_s, in_proportion(branch, len(wanted_s)), strict=True)
        ],
        dtype=np.intp,
    )
    shifts_s = wanted_s - passes_s[nearest]
    dropped = np.setdiff1d(trips, trips[nearest[shifts_s == 0]])
    templates, shifts_s = trips[nearest[shifts_s != 0]], shifts_s[shifts_s != 0]
    added = timetable.trips.iloc[templates].assign(block="")
    added["trip_id"] = [f"{trip} {shift:+.0f} s" for trip, shift in zip(added["trip_id"], shifts_s, strict=True)]
    return _with_added(timetable, added, copies(timetable.calls, templates, shifts_s), dropped)


def in_proportion(branch: Ints, count: int) -> Iterator[int]:
    """The branch of each new trip: as before if their number is, and else always the one furthest behind its share."""
    if count == len(branch):
        yield from branch.tolist()
        return
    shares, given = np.bincount(branch) / len(branch), np.zeros(branch.max() + 1)
    for number in range(1, count + 1):
        chosen = int((number * shares - given).argmax())
        given[chosen] += 1
        yield chosen


def _with_added(
    timetable: NetworkTimetable, trips: pd.DataFrame, calls: pd.DataFrame, dropped: Ints
) -> NetworkTimetable:
    """`calls` number the added trips from 0."""
    count = len(timetable.trips)
    all_trips = pd.concat([timetable.trips.drop(index=dropped.tolist()), trips.set_axis(count + np.arange(len(trips)))])
    return timetable.with_trips(all_trips, pd.concat([timetable.calls, calls.assign(trip=calls["trip"] + count)]))


def _with_route(
    timetable: NetworkTimetable, name: str, route: NewRoute, window: TimeWindow, today: NetworkTimetable
) -> NetworkTimetable:
    routes = timetable.routes
    if name in routes.index or name in routes["name"].to_numpy():
        raise ServiceError(f"The feed has a route {name!r} already. Edit that, or give the new one another name.")
    row = {"name": name, "short_name": name, "long_name": "", "agency": routes["agency"].iloc[0], "route_type": BUS}
    stops, rows = _stops_of(timetable, name, route)
    timetable = replace(timetable, routes=pd.concat([routes, pd.DataFrame([row], [name])]), stops=stops)
    run_s = _run_times_s(positions_km(stops.iloc[rows]), name, route)

    headway_s, due_s = 60 * route.headway_min, window.start_s + 60 * route.offset_min
    first_s = min(today.starts_s.min(), window.start_s - run_s.sum())
    last_s = max(today.starts_s.max(), window.end_s)
    starts_s = np.round(np.arange(first_s + (due_s - first_s) % headway_s, last_s, headway_s))
    days = ((starts_s - max(first_s, 0.0)) // SECONDS_PER_DAY).astype(int)
    for direction, step in (("0", 1), ("1", -1))[: 1 + route.both_ways]:
        times_s = np.round(np.cumsum([0.0, *run_s[::step]]))
        one = {"trip": 0, "stop": rows[::step], "arrives_s": times_s, "departs_s": times_s}
        calls = copies(
            pd.DataFrame(one | {"boards": True, "alights": True}), np.zeros(len(starts_s), np.intp), starts_s
        )
        ids = [f"{name} {direction} {number}" for number in range(len(starts_s))]
        trips = {"trip_id": ids, "source": ids, "route_id": name, "direction": direction, "heading": direction}
        timetable = _with_added(
            timetable, pd.DataFrame(trips | {"block": "", "day": days}), calls, np.zeros(0, np.intp)
        )
    return timetable


def _run_times_s(positions: Floats, name: str, route: NewRoute) -> Floats:
    hops_km = distance_km(positions[:-1], positions[1:])
    if not (hops_km <= _LONGEST_NEW_HOP_KM).all():
        raise ServiceError(
            f"New route {name!r} has a stop with no place, or over {_LONGEST_NEW_HOP_KM} km from the next. Give each "
            "as [latitude, longitude]."
        )
    return 3600 * hops_km / route.speed_kmh if route.speed_kmh else 60 * np.array(route.run_times_min, dtype=float)


def _stops_of(timetable: NetworkTimetable, name: str, route: NewRoute) -> tuple[pd.DataFrame, list[int]]:
    """The stops with any new ones, and the rows of the route's."""
    stops, ids = timetable.stops, []
    boardable = stops[~stops.index.isin(stops["parent"])]  # a vehicle calls at a platform, and not at its station
    for number, stop in enumerate(route.stops, start=1):
        if isinstance(stop, list | tuple):
            if len(stop) != 2 or not all(isinstance(degrees, int | float) for degrees in stop):
                raise ServiceError(f"New route {name!r} has the stop {stop!r}. Give [latitude, longitude].")
            ids.append(f"{name} stop {number}")
            row = {"name": ids[-1], "code": "", "parent": "", "zone": "", "lat": float(stop[0]), "lon": float(stop[1])}
            stops = pd.concat([stops, pd.DataFrame([row], ids[-1:])])
        elif str(stop) in boardable.index:
            ids.append(str(stop))
        else:
            check_known(
                str(stop), [*boardable["name"], *boardable.index], "a stop's name or id", f"New route {name!r}: "
            )
            named = boardable.index[boardable["name"] == str(stop)]
            if len(named) > 1:
                raise ServiceError(f"New route {name!r}: the stops {', '.join(named)} are all {stop!r}. Give an id.")
            ids.append(named[0])
    return stops, stops.index.get_indexer(pd.Index(ids)).tolist()
