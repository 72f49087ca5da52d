"""The markets of a network, from whatever an agency has: a table, matrices, counts, or only its zones."""

import os

import numpy as np
import pandas as pd

from modeshift.equilibrium.market_rows import MAX_ROWS
from modeshift.errors import StudyError, warn
from modeshift.formats.columns import Columns
from modeshift.formats.omx import read_omx
from modeshift.study.loading import Study
from supply import TransitNetwork
from supply.transit.geometry import distance_km
from supply.transit.trip_tables import fitted_to_boardings, gravity_trips
from survey_data import Table, read_table
from survey_data.arrays import Floats, Ints
from survey_data.expressions import Expression
from survey_data.readers.options import ALL_ROWS

_ROAD_DETOUR = 1.3  # the distance by road, over the straight line
_PARKING_MIN = 3.0  # to reach a car, and to leave it
_RIDERS_PER_TRIP = 15  # where nothing tells the size of the demand
_TRAVELLERS_PER_RIDER = 10  # where only riders are known; it only limits how far they can grow
_DECAY_PER_MIN = 0.04  # of a first guess at the share who ride, with each minute of generalised cost
_MOST_SHARE = 0.9  # of a pair's travellers who are made riders in order to meet a count


def omx_table(study: Study, file: str, lookup: str | None, network: TransitNetwork) -> Table:
    return read_table(read_omx(study.path(file), lookup, network.places), ALL_ROWS, name=os.fspath(file))


def gravity_table(network: TransitNetwork, trips_per_person_h: float, decay_km: float, transit_share: float) -> Table:
    """Without `population`, zones count by their `calls`, or all alike, and each trip is taken to carry 15 riders."""
    zones, places = network.zones.table, network.zones.positions
    sizes = zones[name] if (name := next((n for n in ("population", "calls") if n in zones), None)) else 1.0
    sizes = np.broadcast_to(np.asarray(sizes, dtype=float), len(zones))
    pull = zones["jobs"].to_numpy(dtype=float) if "jobs" in zones else sizes
    travellers = gravity_trips(trips_per_person_h * sizes, pull, distance_km(places[:, None], places), decay_km)
    served = np.isfinite(_costs_min(network))
    if not (travellers * served).any():
        raise StudyError("No journey joins a zone with residents to one with jobs. Check the zones and the window.")
    basis = "population"
    if name != "population":
        trips_per_h = network.window.holds(network.today.starts_s).sum() * 3600 / network.window.length_s
        travellers *= _RIDERS_PER_TRIP * trips_per_h / (transit_share * (travellers * served).sum())
        basis = f"service, at {_RIDERS_PER_TRIP} riders a trip"
    origin, destination = np.nonzero(travellers)
    if len(origin) > MAX_ROWS:
        raise StudyError(f"The zones make {len(origin):,} markets, and the limit is {MAX_ROWS:,}. Use fewer zones.")
    warn(f"The travellers are assumed, not observed: a gravity model spreads them by the zones' {basis}.")
    names = np.array(network.places, dtype=object)
    pairs = pd.DataFrame({"origin": names[origin], "destination": names[destination]})
    riders = _first_guess(network, travellers)
    riders *= transit_share * (travellers * served).sum() / riders.sum()
    riders = np.minimum(riders, _MOST_SHARE * travellers)
    pairs = pairs.assign(travellers_per_h=travellers[origin, destination], riders_per_h=riders[origin, destination])
    return read_table(pairs, ALL_ROWS, name="the gravity model")


def _costs_min(network: TransitNetwork) -> Floats:
    return network.model.router(network.today).uncrowded_skims["cost_min"]


def _first_guess(network: TransitNetwork, travellers: Floats) -> Floats:
    return travellers * np.exp(-_DECAY_PER_MIN * _costs_min(network))


def _ends(table: Table, network: TransitNetwork) -> tuple[Ints, Ints]:
    return table.lookup("origin", network.places, "a zone"), table.lookup("destination", network.places, "a zone")


def with_zone_columns(table: Table, network: TransitNetwork, car_speed_kmh: float | None) -> Table:
    """With each column of the zones as `origin_NAME` and `destination_NAME`, and `car_min` if a speed is given."""
    zones, ends = network.zones, _ends(table, network)
    added = {
        f"{end}_{name}": column.to_numpy()[rows]
        for end, rows in zip(("origin", "destination"), ends, strict=True)
        for name, column in zones.table.drop(columns=["lat", "lon"]).items()
    }
    if car_speed_kmh:
        if table.has("car_min"):
            raise StudyError(f"{table.source} has `car_min`, so `car_speed_kmh` would change nothing. Remove one.")
        warn(f"Car times are assumed, not observed: they are worked out from distance, at {car_speed_kmh:g} km/h.")
        road_km = _ROAD_DETOUR * distance_km(*(zones.positions[rows] for rows in ends))
        added["car_min"] = _PARKING_MIN + 60 * road_km / car_speed_kmh
    return table.with_columns({name: values for name, values in added.items() if not table.has(name)})


def with_travellers(table: Table, day_h: float | None) -> Table:
    """For a demand function, which pivots on riders alone."""
    columns = Columns(table, day_h)
    if columns.find("travellers_per_h") or not columns.find("riders_per_h"):
        return table
    return table.with_columns({"travellers_per_h": _TRAVELLERS_PER_RIDER * columns.numbers("riders_per_h")})


def is_thin_sample(table: Table, day_h: float | None) -> bool:
    """Whether some pair shows no riders among its travellers, or nothing else. No constant of its own would fit it."""
    columns = Columns(table, day_h)
    if not columns.find("riders_per_h"):
        return False
    figures = pd.DataFrame({name: columns.numbers(f"{name}_per_h") for name in ("riders", "travellers")})
    pairs = figures.groupby([table.labels("origin"), table.labels("destination")]).sum().query("travellers > 0")
    return bool(((pairs["riders"] == 0) | (pairs["riders"] >= pairs["travellers"])).any())


def with_counted_riders(table: Table, network: TransitNetwork, counts: pd.DataFrame, day_h: float | None) -> Table:
    """With `riders_per_h` fitted to the boardings. They start from the table's own, unless those are a thin sample."""
    columns, ends = Columns(table, day_h), _ends(table, network)

    def as_matrix(by_row: Floats) -> Floats:
        matrix = np.zeros((len(network.zones), len(network.zones)))
        np.add.at(matrix, ends, by_row)
        return matrix

    by_row = columns.numbers("travellers_per_h")
    travellers, own = as_matrix(by_row), columns.find("riders_per_h")
    guess = _first_guess(network, travellers)
    if own and not is_thin_sample(table, day_h):
        by_row = columns.numbers("riders_per_h")
        guess = as_matrix(by_row)
    fitted = fitted_to_boardings(network.model.router(network.today), guess, _MOST_SHARE * travellers, counts)
    riders = fitted[ends] * by_row / np.where(by_row > 0, as_matrix(by_row)[ends], 1.0)
    if own and own != "riders_per_h":
        raise StudyError(
            f"With `boardings`, the markets' riders must be by the hour. Define `riders_per_h`, not {own!r}."
        )
    return table.with_columns({"riders_per_h": riders})


def with_skims(survey: Table, network: TransitNetwork, keep: str | None = None) -> Table:
    """A survey with the level of service between its `origin` and `destination`, in the columns that it lacks.

    `served` is 0 where there is no journey, and so are the others. `keep` is the filter that will follow.
    """
    names = np.array(network.places, dtype=object)
    markets = list(zip(*(names[rows] for rows in _ends(survey, network)), strict=True))
    service = network.level_of_service(network.today, markets).drop(columns="service")
    served = np.isfinite(service["cost_min"].to_numpy())
    added = {str(name): np.where(served, column, 0.0) for name, column in service.items()}
    added |= {"distance_km": service["distance_km"].to_numpy(), "served": served.astype(float)}
    if not served.all() and not survey.has("cost_min"):
        remedy = "Keep only those that are `served`, or make transit available only where it is."
        if keep and "served" in Expression(keep, "`keep`").names:
            remedy = "The model is not fitted to any that `keep` leaves out."
        warn(
            f"{survey.place(int(served.argmin()))}: transit has no journey for this pair. Such rows, "
            f"{(~served).sum():,} in all, have `served` = 0 and times of 0. {remedy}"
        )
    return survey.with_columns({name: values for name, values in added.items() if not survey.has(name)})
