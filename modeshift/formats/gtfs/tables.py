"""A feed's agencies, stops, routes, transfers and fares, as a `NetworkTimetable` has them."""

from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import warn
from modeshift.formats.gtfs.files import FeedFiles, texts
from supply.transit.timetable import BUS, MINIMUM_TIME, NOT_SEATED, TIMED
from survey_data import Table
from survey_data.arrays import Floats

TRANSFER_COLUMNS = {f"{end}_{what}": f"{end}_{what}_id" for what in ("stop", "route", "trip") for end in ("from", "to")}
FARE_RULE_COLUMNS = {
    "route_id": "route_id",
    "origin": "origin_id",
    "destination": "destination_id",
    "contains": "contains_id",
}


def text_frame(table: Table | None, columns: dict[str, str]) -> pd.DataFrame:
    """Optional columns of text, each under a name of ours."""
    return pd.DataFrame({ours: texts(table, name) if table else [] for ours, name in columns.items()}, dtype=object)


def by_id(table: Table, id_column: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame made from a table's rows, by their ids. A row that only repeats another is dropped."""
    frame = frame.set_axis(pd.Index(table.labels(id_column), dtype=object))
    is_copy = frame.reset_index().duplicated().to_numpy()
    if (clashes := frame.index.duplicated() & ~is_copy).any():
        raise table.error(clashes, f"{id_column} {frame.index[clashes][0]!r} stands twice. Keep one")
    return frame[~is_copy]


def _numbers(table: Table, column: str) -> Floats:
    """An optional column of numbers, with NaN for blanks. A cell that is no number counts as one, with a warning."""
    if not table.has(column):
        return np.full(len(table), np.nan)
    numbers, written = table.numbers_or_nan(column), texts(table, column)
    unreadable = ~np.isfinite(numbers) & (written != "")
    if unreadable.any():
        first = int(unreadable.argmax())
        warn(
            f"{table.place(first)}: {column} holds {written[first]!r}, which is not a number. Such cells, "
            f"{unreadable.sum():,} in all, are read as blank; mend the feed if they matter."
        )
    return np.where(unreadable, np.nan, numbers)


def read_agencies(files: FeedFiles) -> pd.DataFrame:
    """An agency with no id is known by its name, or else by the feed's."""
    columns = {"id": "agency_id", "name": "agency_name", "url": "agency_url", "timezone": "agency_timezone"}
    agencies = text_frame(files.optional("agency.txt"), columns)
    if agencies.empty:
        agencies.loc[0] = ""
    ids = [given or name or files.path.stem for given, name in zip(agencies.pop("id"), agencies["name"], strict=True)]
    agencies.index = pd.Index(ids, dtype=object)
    return agencies[~agencies.index.duplicated()]


def read_stops(files: FeedFiles) -> pd.DataFrame:
    table = files.required("stops.txt")
    stops = text_frame(table, {"name": "stop_name", "code": "stop_code", "parent": "parent_station", "zone": "zone_id"})
    lat, lon = _numbers(table, "stop_lat"), _numbers(table, "stop_lon")
    is_placed = (np.abs(lat) <= 90) & (np.abs(lon) <= 180) & ((lat != 0) | (lon != 0))
    stops = stops.assign(lat=np.where(is_placed, lat, np.nan), lon=np.where(is_placed, lon, np.nan))
    stops = by_id(table, "stop_id", stops)
    for column in ("lat", "lon"):  # a platform with no place of its own is at its station
        stops[column] = stops[column].fillna(stops["parent"].map(stops[column]))
    return stops


def read_routes(files: FeedFiles, agencies: "pd.Index[Any]") -> pd.DataFrame:
    table = files.required("routes.txt")
    routes = text_frame(
        table, {"short_name": "route_short_name", "long_name": "route_long_name", "agency": "agency_id"}
    )
    routes["agency"] = routes["agency"].where(routes["agency"].isin(agencies), agencies[0])
    routes["route_type"] = np.nan_to_num(_numbers(table, "route_type"), nan=BUS).astype(int)
    return by_id(table, "route_id", routes)


def with_route_names(routes: pd.DataFrame, running: "pd.Series[Any]") -> pd.DataFrame:
    """The short name, else the long one, else the id; with the id beside it where a route that runs has it too."""
    choices = zip(routes["short_name"], routes["long_name"], routes.index, strict=True)
    names = pd.Series([short or long or route_id for short, long, route_id in choices], routes.index, dtype=object)
    runs = routes.index.isin(running)
    sharing = np.where(runs, names.map(names[runs].value_counts()), names.map(names.value_counts()))
    return routes.assign(name=names.where(sharing == 1, names + " [" + routes.index + "]"))


def read_transfers(files: FeedFiles, stops: pd.DataFrame) -> pd.DataFrame:
    """A rule for a station stands for each of its stops, unless one has its own. Recommended transfers are no rule."""
    table = files.optional("transfers.txt")
    rules = text_frame(table, TRANSFER_COLUMNS)
    if table is None:
        return rules.assign(kind=0, time_s=0.0)
    rules = rules.assign(kind=np.nan_to_num(_numbers(table, "transfer_type")).astype(int))
    rules["time_s"] = _numbers(table, "min_transfer_time")
    if (no_time := ((rules["kind"] == MINIMUM_TIME) & ~(rules["time_s"] >= 0)).to_numpy()).any():
        warn(
            f"{table.place(int(no_time.argmax()))}: a transfer of type 2 has no min_transfer_time. Such rules, "
            f"{no_time.sum():,} in all, are left out."
        )
    rules = rules[~no_time & rules["kind"].between(TIMED, NOT_SEATED)].fillna({"time_s": 0.0})
    platforms = {station: [station, *ids] for station, ids in stops.groupby("parent").groups.items() if station}
    rules["stations"] = rules["from_stop"].isin(platforms).astype(int) + rules["to_stop"].isin(platforms)
    for end in ("from_stop", "to_stop"):
        rules = rules.assign(**{end: rules[end].map(lambda stop: platforms.get(stop, [stop]))}).explode(end)
    rules = rules.sort_values("stations", kind="stable").drop_duplicates(list(TRANSFER_COLUMNS))
    return rules.drop(columns="stations").reset_index(drop=True)


def read_fares(files: FeedFiles, agencies: "pd.Index[Any]") -> pd.DataFrame:
    """A fare with no agency is one of each of the feed's agencies. One with no rule has a single blank one."""
    table = files.optional("fare_attributes.txt")
    fares = text_frame(table, {"fare_id": "fare_id", "currency": "currency_type", "agency": "agency_id"})
    for ours, name in (("price", "price"), ("transfers", "transfers"), ("valid_s", "transfer_duration")):
        fares[ours] = _numbers(table, name) if table else np.zeros(0)
    fares["agency"] = fares["agency"].map(lambda agency: [agency] if agency in agencies else list(agencies))
    rules = text_frame(files.optional("fare_rules.txt"), {"fare_id": "fare_id", **FARE_RULE_COLUMNS})
    fares = fares.explode("agency").merge(rules, on="fare_id", how="left")
    fares[list(FARE_RULE_COLUMNS)] = fares[list(FARE_RULE_COLUMNS)].fillna("")
    return fares
