"""Finding a feed's hub, and the service that it has today."""

import statistics
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from modeshift.clock import clock
from modeshift.errors import StudyError, warn
from modeshift.formats.gtfs.day import FeedDay
from survey_data.arrays import Floats
from survey_data.cells import label_key
from survey_data.errors import listing, suggestion

HUB_RADIUS_M = 100.0
_EARTH_RADIUS_M = 6_371_008.8


@dataclass(frozen=True)
class Hub:
    centre: str
    stops: tuple[str, ...]
    route_ids: frozenset[str]
    calls: int


def find_hub(day: FeedDay, wanted: str | None) -> Hub:
    """A hub is a served stop, those within 100 m of it, and the other bays of its station.

    The busiest has the most routes; ties go to the most calls, and then to the most at its centre.
    """
    by_stop = day.calls.groupby("stop", sort=False)["route_id"]
    routes, counts = by_stop.agg(frozenset), by_stop.size()
    stops = day.stops.loc[counts.index]
    points = positions(stops)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    near = dict(
        zip(placed.tolist(), KDTree(points[placed]).query_ball_point(points[placed], HUB_RADIUS_M), strict=True)
    )
    bays = stops[stops["parent"] != ""].groupby("parent").groups
    hubs, routes_at, calls_at = [], routes.to_dict(), counts.to_dict()
    for row, (stop, parent) in enumerate(stops["parent"].items()):
        members = sorted({str(stop), *stops.index[placed[near.get(row, [])]], *bays.get(parent, ())})
        hubs.append(
            Hub(
                str(stop),
                tuple(members),
                frozenset().union(*(routes_at[m] for m in members)),
                sum(calls_at[m] for m in members),
            )
        )
    if wanted is not None:
        named = _named(day, wanted)
        hubs = [hub for hub in hubs if hub.centre in named or stops["parent"][hub.centre] in named]
        if not hubs:
            raise StudyError(f"Nothing calls at {wanted!r} on that day. Name another stop, or leave out --hub.")
    best = max(hubs, key=lambda hub: (len(hub.route_ids), hub.calls, counts[hub.centre]))
    if wanted is not None and (elsewhere := [hub.centre for hub in hubs if hub.centre not in best.stops]):
        warn(f"{wanted!r} also names the stops {listing(elsewhere)}, away from {best.centre!r}. Give an id to choose.")
    return best


def _named(day: FeedDay, wanted: str) -> set[str]:
    for labels in (day.stops.index, day.stops["code"], day.stops["name"]):
        if found := {
            stop for stop, label in zip(day.stops.index, labels, strict=True) if label_key(label) == label_key(wanted)
        }:
            return {wanted} if wanted in day.stops.index else found
    raise StudyError(
        f"The feed has no stop with the id, code or name {wanted!r}. {suggestion(wanted, set(day.stops['name']))}"
    )


def positions(stops: pd.DataFrame) -> Floats:
    """In metres from the centre of the Earth."""
    lat, lon = np.radians(stops[["lat", "lon"]].to_numpy(dtype=float)).T
    return _EARTH_RADIUS_M * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def legs(day: FeedDay, hub: Hub) -> pd.DataFrame:
    """Each stretch of a run outside the hub, with the call before it and the one after, and which are at the hub."""
    calls = day.calls[day.calls["route_id"].isin(hub.route_ids)].reset_index(drop=True)
    inside, run = calls["stop"].isin(hub.stops).to_numpy(), calls["run"].to_numpy()
    first, last = np.diff(run, prepend=-1) != 0, np.diff(run, append=-1) != 0
    starts = np.flatnonzero(~last & np.where(inside, ~np.roll(inside, -1), first))
    ends = np.flatnonzero(~first & np.where(inside, ~np.roll(inside, 1), last))
    leaving, reaching = calls.iloc[starts].reset_index(drop=True), calls.iloc[ends].reset_index(drop=True)
    table = leaving[["run", "route_id", "direction", "departs"]].assign(
        origin=leaving["stop"],
        destination=reaching["stop"],
        arrives=reaching["arrives"],
        from_hub=inside[starts],
        to_hub=inside[ends],
    )
    table["boards"] = table["from_hub"] & leaving["boards"]
    return table.assign(visit=table.groupby("run")["from_hub"].cumsum())


def in_window(stretches: pd.DataFrame, start_min: float, end_min: float) -> pd.DataFrame:
    departs = stretches["departs"] / 60
    return stretches[stretches["boards"] & (departs >= start_min) & (departs < end_min)].sort_values("departs")


def departure_table(day: FeedDay, leaving: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for _, own in leaving.groupby(["route_id", "direction"]):
        route, direction = own["route_id"].iloc[0], own["direction"].iloc[0]
        gaps = own["departs"].diff().dropna() / 60
        times = " ".join(clock(time / 60) for time in own["departs"])
        rows.append((day.routes[route], route, direction, gaps.mean(), gaps.median(), gaps.min(), gaps.max(), times))
    headways = [f"{name}_headway_min" for name in ("mean", "median", "least", "most")]
    table = pd.DataFrame(rows, columns=["route", "route_id", "direction", *headways, "departures"])
    return table.sort_values("route", key=lambda names: names.map(natural), kind="stable", ignore_index=True)


def natural(name: str) -> tuple[bool, int, str]:
    """Sorts numbered routes first, by number."""
    return not name.isdecimal(), int(name) if name.isdecimal() else 0, name


def spokes(
    day: FeedDay, stretches: pd.DataFrame, leaving: pd.DataFrame, window_min: float
) -> tuple[pd.DataFrame, float]:
    """Today's service as rows of a routes table, and the time of the fullest pulse, from which offsets count.

    A route that leaves in two directions, or twice in a run, is two rows.
    """
    pulse = statistics.mode(leaving["departs"] // 60)
    groups = [own for _, own in leaving.groupby(["route_id", "direction", "visit"])]
    rows, uneven = [], []
    for own in groups:
        route, direction, visit = own.iloc[0][["route_id", "direction", "visit"]]
        siblings = [other.index[0] for other in groups if other["route_id"].iloc[0] == route]
        name = day.routes[route] + (f" ({siblings.index(own.index[0]) + 1})" if len(siblings) > 1 else "")
        same = stretches[stretches["route_id"] == route]
        all_day = same[same["boards"] & (same["direction"] == direction) & (same["visit"] == visit)]
        gaps = np.diff(np.unique((own if own["departs"].nunique() > 1 else all_day)["departs"])) / 60
        headway = max(round(2 * statistics.median_low(gaps.tolist())) / 2, 1.0) if len(gaps) else window_min
        uneven += [name] * (len(gaps) == 0 or bool(np.ptp(gaps) > 0.25 * headway))
        offset = statistics.mode((own["departs"] / 60 - pulse).round(2) % headway)
        round_trip, arrivals = _round_trip(day, own, same[same["to_hub"] & ~same["from_hub"]])
        slack = statistics.mode((pulse + offset - arrivals / 60).round(2) % headway) if len(arrivals) else 0.0
        rows.append(
            (name, day.routes[route], round(max(round_trip, 1.0), 2), headway, round(offset, 2), round(slack, 2))
        )
    if uneven:
        warn(
            f"The departures of {listing(uneven)} are uneven or few. Each is given its median headway; check the "
            "routes table."
        )
    columns = ["route", "line", "round_trip_min", "headway_min", "offset_min", "slack_min"]
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values("line", key=lambda names: names.map(natural), kind="stable", ignore_index=True), float(
        pulse
    )


def _round_trip(day: FeedDay, outbound: pd.DataFrame, inbound: pd.DataFrame) -> tuple[float, "pd.Series[float]"]:
    """Minutes of running, and the arrivals at the hub. The way back is the one that starts nearest the far end."""
    loops = outbound[outbound["to_hub"]]
    if 2 * len(loops) >= len(outbound):
        return float((loops["arrives"] - loops["departs"]).median() / 60), loops["arrives"]
    outbound = outbound[outbound["destination"] == statistics.mode(outbound.loc[~outbound["to_hub"], "destination"])]
    out = float((outbound["arrives"] - outbound["departs"]).median() / 60)
    if inbound.empty:
        return 2 * out, inbound["arrives"]
    far = positions(day.stops.loc[outbound["destination"].iloc[:1]])
    apart = np.nan_to_num(np.linalg.norm(positions(day.stops.loc[inbound["origin"]]) - far, axis=1), nan=1e9)
    back = inbound[apart <= apart.min() + HUB_RADIUS_M]
    nearest = np.argsort(np.abs(back["arrives"] - outbound["departs"].median()).to_numpy(), kind="stable")
    back = back.iloc[nearest[: len(outbound)]]
    return out + float((back["arrives"] - back["departs"]).median() / 60), back["arrives"]
