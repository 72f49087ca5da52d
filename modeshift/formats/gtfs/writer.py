"""Writing a timetable as a GTFS feed of its one service day."""

import datetime
import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from modeshift.clock import clock
from modeshift.formats.gtfs.tables import FARE_RULE_COLUMNS, TRANSFER_COLUMNS
from supply.transit.timetable import MINIMUM_TIME, SECONDS_PER_DAY, NetworkTimetable
from survey_data.arrays import Floats

# GTFS requires these of an agency. They stand in only where the feed that was read has none.
_STAND_IN_AGENCY = {"url": "https://example.com", "timezone": "UTC"}
_STATION = 1  # GTFS's `location_type`
_PAID_ON_BOARD = 0
_TIME_COLUMNS = ("arrives_s", "departs_s")


def as_gtfs(timetable: NetworkTimetable) -> bytes:
    """A zip, with no shapes."""
    routes = timetable.routes[timetable.routes.index.isin(timetable.trips["route_id"])]
    stops = _stops_in_use(timetable)
    tables = {
        "agency": _agencies(timetable.agencies.loc[routes["agency"].unique()]),
        "stops": _stops(stops),
        "routes": _routes(routes),
        **_trips(timetable),
        "transfers": _transfers(timetable, stops, routes),
        **_fares(timetable.fares, stops, routes),
    }
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for name, table in tables.items():
            if len(table):  # with no time of its own, so that a run can be repeated to the byte
                text = table.to_csv(index=False, lineterminator="\n", float_format="%.10g")
                files.writestr(zipfile.ZipInfo(f"{name}.txt"), text, zipfile.ZIP_DEFLATED)
    return archive.getvalue()


def _table(columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({name: np.asarray(cells) if np.ndim(cells) else cells for name, cells in columns.items()})


def _or_else(cells: "pd.Series[Any]", stand_in: Any) -> Any:
    return np.where(cells != "", cells, stand_in)


def _agencies(agencies: pd.DataFrame) -> pd.DataFrame:
    timezone = next(filter(None, agencies["timezone"]), _STAND_IN_AGENCY["timezone"])
    return _table(
        {
            "agency_id": agencies.index,
            "agency_name": _or_else(agencies["name"], agencies.index),
            "agency_url": _or_else(agencies["url"], _STAND_IN_AGENCY["url"]),
            "agency_timezone": timezone,
        }
    )


def _stops_in_use(timetable: NetworkTimetable) -> pd.DataFrame:
    """Those that are served, and their stations."""
    served = timetable.stops.iloc[np.unique(timetable.calls["stop"])]
    stations = timetable.stops.index.intersection(pd.Index(served["parent"])).difference(served.index)
    served = served.assign(parent=served["parent"].where(served["parent"].isin(stations), ""), location_type=0)
    if stations.empty:
        return served
    return pd.concat([served, timetable.stops.loc[stations].assign(parent="", location_type=_STATION)])


def _stops(stops: pd.DataFrame) -> pd.DataFrame:
    names = {"code": "stop_code", "lat": "stop_lat", "lon": "stop_lon", "zone": "zone_id", "parent": "parent_station"}
    stops = stops.assign(stop_name=_or_else(stops["name"], stops.index)).drop(columns="name")
    return stops.rename(columns=names).reset_index(names="stop_id")


def _routes(routes: pd.DataFrame) -> pd.DataFrame:
    is_unnamed = (routes["short_name"] == "") & (routes["long_name"] == "")
    return _table(
        {
            "route_id": routes.index,
            "agency_id": routes["agency"],
            "route_short_name": routes["short_name"].where(~is_unnamed, routes["name"]),
            "route_long_name": routes["long_name"],
            "route_type": routes["route_type"],
        }
    )


def _trips(timetable: NetworkTimetable) -> dict[str, pd.DataFrame]:
    """A trip that starts before midnight belongs to the day before, as GTFS has no negative times."""
    trips, calls = timetable.trips, timetable.calls
    trip = calls["trip"].to_numpy()
    day = np.where(timetable.starts_s < 0, -1, trips["day"])
    day = np.where(timetable.starts_s < SECONDS_PER_DAY * day, day - 1, day)
    # A block's trips would overlap if a vehicle stood at either end for longer than its layover.
    arrives_s, departs_s = (calls[column].to_numpy() - SECONDS_PER_DAY * day[trip] for column in _TIME_COLUMNS)
    arrives_s[timetable.first_calls] = departs_s[timetable.first_calls]
    departs_s[timetable.last_calls] = arrives_s[timetable.last_calls]
    dates = {int(each): f"{timetable.date + datetime.timedelta(int(each)):%Y%m%d}" for each in np.unique(day)}
    service_ids = [dates[each] for each in day]
    return {
        "calendar_dates": _table({"service_id": [*dates.values()], "date": [*dates.values()], "exception_type": 1}),
        "trips": _table(
            {
                "route_id": trips["route_id"],
                "service_id": service_ids,
                "trip_id": trips["trip_id"],
                "direction_id": trips["heading"].where(trips["heading"].isin(["0", "1"]), ""),
                "block_id": trips["block"],
            }
        ),
        "stop_times": _table(
            {
                "trip_id": trips["trip_id"].to_numpy()[trip],
                "arrival_time": _times(arrives_s),
                "departure_time": _times(departs_s),
                "stop_id": timetable.stops.index[calls["stop"]],
                "stop_sequence": np.arange(len(calls)) - timetable.first_calls[trip] + 1,
                "pickup_type": (~calls["boards"]).astype(int),
                "drop_off_type": (~calls["alights"]).astype(int),
            }
        ),
    }


def _times(seconds: Floats) -> Any:
    distinct, codes = np.unique(np.maximum(seconds, 0), return_inverse=True)
    return np.array([clock(each / 60) for each in distinct], dtype=object)[codes]


def _transfers(timetable: NetworkTimetable, stops: pd.DataFrame, routes: pd.DataFrame) -> pd.DataFrame:
    """The rules whose stops, routes and trips are all still there."""
    rules = timetable.transfers
    known = {
        "stop": stops.index[stops["location_type"] == 0],
        "route": routes.index,
        "trip": timetable.trips["trip_id"],
    }
    for column in TRANSFER_COLUMNS:
        rules = rules[rules[column].isin(["", *known[column.partition("_")[2]]])]
    times_s = rules["time_s"].where(rules["kind"] == MINIMUM_TIME).round()
    named = rules[list(TRANSFER_COLUMNS)].rename(columns=TRANSFER_COLUMNS)
    return named.assign(transfer_type=rules["kind"], min_transfer_time=times_s)


def _fares(rules: pd.DataFrame, stops: pd.DataFrame, routes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The fares and rules whose agencies, routes and zones are all still there."""
    rules = rules[rules["agency"].isin(routes["agency"]) & (rules["price"] >= 0)]
    for column in FARE_RULE_COLUMNS:
        rules = rules[rules[column].isin(["", *(routes.index if column == "route_id" else stops["zone"])])]
    is_shared = rules.groupby("fare_id")["agency"].transform("nunique") > 1  # GTFS gives a fare to one agency
    rules = rules.assign(fare_id=rules["fare_id"].where(~is_shared, rules["fare_id"] + " " + rules["agency"]))
    names = {"currency": "currency_type", "agency": "agency_id", "valid_s": "transfer_duration"}
    fares = rules.drop_duplicates("fare_id").drop(columns=list(FARE_RULE_COLUMNS)).rename(columns=names)
    fares = fares.assign(price=fares["price"].map("{:.2f}".format), payment_method=_PAID_ON_BOARD)
    has_rule = (rules[list(FARE_RULE_COLUMNS)] != "").any(axis=1)
    named = rules.loc[has_rule, ["fare_id", *FARE_RULE_COLUMNS]].rename(columns=FARE_RULE_COLUMNS)
    return {"fare_attributes": fares, "fare_rules": named.drop_duplicates()}
