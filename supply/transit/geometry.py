"""Great-circle distances between points given by latitude and longitude."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from supply.arrays import Floats, Ints

EARTH_RADIUS_KM = 6371.0088


def positions_km(points: pd.DataFrame) -> Floats:
    """Each point's x, y and z from the centre of the Earth. NaN for one with no `lat` or `lon`."""
    lat, lon = np.radians(points[["lat", "lon"]].to_numpy(dtype=float)).T
    return EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def distance_km(one: Floats, other: Floats) -> Floats:
    """Along the surface, between `positions_km` that broadcast together."""
    chord = np.linalg.norm(one - other, axis=-1)
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1.0))


def pairs_within(one: Floats, other: Floats, limit_km: float) -> tuple[Ints, Ints, Floats]:
    """The rows of each pair of positions that are at most this far apart, in order, and their distance."""
    placed = [np.flatnonzero(np.isfinite(points).all(axis=1)) for points in (one, other)]
    near = KDTree(one[placed[0]]).sparse_distance_matrix(KDTree(other[placed[1]]), limit_km, output_type="ndarray")
    near.sort(order=["i", "j"])
    first, second = placed[0][near["i"]], placed[1][near["j"]]
    distances = distance_km(one[first], other[second])
    within = distances <= limit_km
    return first[within], second[within], distances[within]
