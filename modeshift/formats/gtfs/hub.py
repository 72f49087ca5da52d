"""Finding a feed's hub."""

from dataclasses import dataclass

import pandas as pd

from modeshift.errors import StudyError, warn
from supply.transit.geometry import pairs_within, positions_km
from supply.transit.timetable import NetworkTimetable
from survey_data.cells import label_key
from survey_data.errors import listing, suggestion

SAME_PLACE_KM = 0.1  # stops this near one another count as one place


@dataclass(frozen=True)
class Hub:
    """A served stop, with those near it and the other bays of its station.

    Attributes:
        centre: The id of that stop.
        name: Its name, for people.
        stops: The ids of all the hub's stops.
        route_ids: The routes that call at any of them.
        calls: The calls at all of them in the day.
    """

    centre: str
    name: str
    stops: tuple[str, ...]
    route_ids: frozenset[str]
    calls: int


def named_calls(day: NetworkTimetable) -> pd.DataFrame:
    """The calls, with each one's `stop` as an id and with the columns of its trip."""
    calls = day.calls.assign(stop=day.stops.index[day.calls["stop"]])
    return calls.join(day.trips, on="trip")


def find_hub(day: NetworkTimetable, wanted: str | None) -> Hub:
    """The busiest hub of the feed, or of those at the stops with the `wanted` id, code or name.

    The busiest has the most routes; ties go to the most calls, and then to the most at its centre.
    """
    by_stop = named_calls(day).query("day == 0").groupby("stop", sort=False)["route_id"]
    routes_at = by_stop.agg(frozenset).to_dict()
    calls_at = by_stop.size().to_dict()
    served = day.stops.loc[list(calls_at)]
    names = served["name"].to_dict()
    hubs = [
        Hub(
            centre=centre,
            name=names[centre] or f"stop {centre}",
            stops=stops,
            route_ids=frozenset().union(*(routes_at[stop] for stop in stops)),
            calls=sum(calls_at[stop] for stop in stops),
        )
        for centre, stops in _neighbourhoods(served).items()
    ]
    if wanted is not None:
        named = _stops_named(day, wanted)
        hubs = [hub for hub in hubs if hub.centre in named or served["parent"][hub.centre] in named]
        if not hubs:
            raise StudyError(f"Nothing calls at {wanted!r} on that day. Name another stop, or leave out --hub.")
    best = max(hubs, key=lambda hub: (len(hub.route_ids), hub.calls, calls_at[hub.centre]))
    if wanted is not None and (elsewhere := [hub.centre for hub in hubs if hub.centre not in best.stops]):
        warn(f"{wanted!r} also names the stops {listing(elsewhere)}, away from {best.centre!r}. Give an id to choose.")
    return best


def _neighbourhoods(stops: pd.DataFrame) -> dict[str, tuple[str, ...]]:
    """For each stop: itself, the stops near it, and the other bays of its station."""
    points = positions_km(stops)
    first, second, _ = pairs_within(points, points, SAME_PLACE_KM)
    near = pd.Series(stops.index[second]).groupby(stops.index[first]).agg(list).to_dict()
    bays = stops[stops["parent"] != ""].groupby("parent").groups
    return {
        str(stop): tuple(sorted({str(stop), *near.get(stop, ()), *bays.get(station, ())}))
        for stop, station in stops["parent"].items()
    }


def _stops_named(day: NetworkTimetable, wanted: str) -> set[str]:
    """The stop with exactly this id; or else, in any letter case, those with this id, or code, or name."""
    ids = day.stops.index
    if wanted in ids:
        return {wanted}
    for labels in (ids, day.stops["code"], day.stops["name"]):
        found = {stop for stop, label in zip(ids, labels, strict=True) if label_key(label) == label_key(wanted)}
        if found:
            return found
    raise StudyError(
        f"The feed has no stop with the id, code or name {wanted!r}. {suggestion(wanted, set(day.stops['name']))}"
    )
