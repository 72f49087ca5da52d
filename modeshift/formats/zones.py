"""Zones, from a table, from GeoJSON, or as a grid around a network's stops."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import warn
from modeshift.formats.columns import Columns
from supply.transit.geometry import EARTH_RADIUS_KM
from supply.transit.timetable import NetworkTimetable
from survey_data import DataError, Table
from survey_data.arrays import Floats
from survey_data.cells import Spellings, name_key
from survey_data.decoding import decode
from survey_data.files import read_bytes

GEOJSON_ENDINGS = (".geojson", ".json")

_KM_IN_A_DEGREE = np.radians(EARTH_RADIUS_KM)
_COUNTS = ("population", "jobs")  # columns that are added up, and so may hold nothing but numbers


def read_zones(table: Table, names: dict[str, str]) -> pd.DataFrame:
    """By zone: `lat`, `lon` and every other column. `names` gives the table's own name for any column of ours."""
    own = {ours: names.get(ours, ours) for ours in ("zone", "lat", "lon", *_COUNTS)}
    columns = Columns(table, None)
    zones = pd.DataFrame(index=pd.Index(columns.names(own["zone"]), dtype=object, name="zone"))
    for name in table.columns:
        numbers, (codes, texts) = table.numbers_or_nan(name), table.categories(name)
        is_numeric = (np.isfinite(numbers) | (texts[codes] == "")).all()
        if is_numeric:
            zones[name_key(name)] = numbers
        elif name != table.column(own["zone"]):  # results are summed by such a column, so each group has one spelling
            zones[name_key(name)] = Spellings().unify(texts[codes], f"{table.source}, column {name!r}")
    for ours in ("lat", "lon"):
        zones[ours] = table.numbers(own[ours])
    for ours in _COUNTS:
        if ours in names or table.has(ours):
            zones[ours] = columns.numbers(own[ours])
    return zones.drop(columns=[name_key(own["zone"]), "zone"], errors="ignore")


def geojson_zones(path: Path) -> pd.DataFrame:
    """A row for each feature, with its properties, and its point or its polygons' centroid as `lat` and `lon`."""
    content = _read_json(path)
    try:
        features = content["features"]
        rows = [{"zone": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DataError(f"{path} is not a GeoJSON FeatureCollection. Export the zones as one.") from None
    for number, (row, feature) in enumerate(zip(rows, features, strict=True), start=1):
        try:
            row["lon"], row["lat"] = _centre(feature["geometry"])
        except (ValueError, KeyError, TypeError, IndexError):
            raise DataError(f"{path}: feature {number} is not a point or a polygon. Make it one.") from None
        if not (abs(row["lat"]) <= 90 and abs(row["lon"]) <= 180):
            raise DataError(f"{path}: feature {number} is not in degrees. Export the zones in WGS 84 (EPSG:4326).")
    return pd.DataFrame(rows)


def _read_json(path: Path) -> Any:
    text = decode(read_bytes(path), str(path))
    if text.guessed_encoding:
        warn(
            f"{path} is not UTF-8, and was read as {text.guessed_encoding}. If its names are garbled, save it as UTF-8."
        )
    try:
        return json.loads(text.content)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{path}, line {error.lineno}: this is not JSON ({error.msg}). Mend it, or export the zones again."
        ) from None


def _centre(geometry: dict[str, Any]) -> Floats:
    if geometry["type"] == "Point":
        return np.array(geometry["coordinates"][:2], dtype=float)
    polygons = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}[geometry["type"]]
    corner = np.array(polygons[0][0][0][:2], dtype=float)  # measuring from it keeps the digits
    area, moment = 0.0, np.zeros(2)
    for rings in polygons:
        for number, ring in enumerate(rings):
            points = np.array(ring, dtype=float)[:, :2] - corner
            after = np.roll(points, -1, axis=0)
            triangles = (points[:, 0] * after[:, 1] - after[:, 0] * points[:, 1]) / 2
            sign = np.sign(triangles.sum()) * (-1 if number else 1)  # later rings are holes, however they wind
            area, moment = area + sign * triangles.sum(), moment + sign * triangles @ (points + after) / 3
    return corner + moment / area if area else corner


def grid_zones(timetable: NetworkTimetable, cell_km: float) -> pd.DataFrame:
    """A zone for each square of a grid that holds served stops. It lies at their mean, and counts their `calls`."""
    calls = timetable.calls["stop"].value_counts().sort_index()
    stops = timetable.stops.iloc[calls.index].assign(calls=calls.to_numpy()).dropna(subset=["lat", "lon"])
    north_km = _KM_IN_A_DEGREE * (stops["lat"] - stops["lat"].min())
    east_km = _KM_IN_A_DEGREE * (stops["lon"] - stops["lon"].min()) * np.cos(np.radians(stops["lat"].mean()))
    cells = [f"N{north // cell_km:.0f}E{east // cell_km:.0f}" for north, east in zip(north_km, east_km, strict=True)]
    zones = stops.groupby(np.array(cells, dtype=object)).agg(
        lat=("lat", "mean"), lon=("lon", "mean"), calls=("calls", "sum")
    )
    return zones.rename_axis("zone")
