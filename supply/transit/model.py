"""A network's zones, riders and costs as plain data, and what any timetable comes to for them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import ServiceError, check_known, check_names
from supply.markets import Market, service_table
from supply.results import Deferred, Evaluation, components
from supply.transit.blocks import BlockingRule, blocks_of, own_successors, route_table
from supply.transit.crowding import Loading, crowded_loading
from supply.transit.fleet import Fleet, fleet_of
from supply.transit.geometry import distance_km
from supply.transit.journeys import Flows
from supply.transit.router import Router, Skims
from supply.transit.routing import Routing, Zones
from supply.transit.tables import load_tables, skims_table, zone_table
from supply.transit.timetable import NetworkTimetable
from supply.welfare import fixed_demand_welfare

MAX_ZONES = 3000  # whose skims take 0.5 GB for each timetable

_COMPONENTS = {
    "ride": "ride_min",
    "walk": "walk_min",
    "origin_wait": "wait_min",
    "transfer_wait": "transfer_min",
    "transfer_penalty": "transfers",
}


class Crowding(NamedTuple):
    capacity: float  # infinite if it is not known
    by_route: Mapping[str, float]  # by id
    weight: float
    gap: float


def zones_of(table: Any) -> Zones:
    """Check a user's zones."""
    if isinstance(table, Zones):
        return table
    if not isinstance(table, pd.DataFrame) or not {"lat", "lon"} <= set(table.columns):
        raise ServiceError("`zones` must be a data frame with the columns `lat` and `lon`. Give one, by zone.")
    table = table.set_index("zone") if "zone" in table else table
    table = table.set_axis(pd.Index([str(name) for name in table.index], dtype=object, name="zone"))
    check_names(table.index, "zone", MAX_ZONES)
    lat, lon = (pd.to_numeric(table[column], errors="coerce") for column in ("lat", "lon"))
    if len(unplaced := table.index[~((lat.abs() <= 90) & (lon.abs() <= 180))]):
        raise ServiceError(f"Zone {unplaced[0]!r} has no place on Earth. Give its `lat` and `lon` in degrees.")
    if "jobs" in table and len(uncounted := table.index[~(pd.to_numeric(table["jobs"], errors="coerce") >= 0)]):
        raise ServiceError(f"Zone {uncounted[0]!r} has no number of `jobs`. Give 0 or more.")
    return Zones(table.copy())


@dataclass(frozen=True, eq=False)
class NetworkModel:
    """`reference` is the timetable whose own blocks give today's vehicles. `fare` is None for the feed's fares."""

    reference: NetworkTimetable
    zones: Zones
    trips: Mapping[Market, float]
    routing: Routing
    blocking: BlockingRule
    crowding: Crowding
    vehicle_cost_per_h: float
    ride_value_per_h: float
    fare: float | None
    _crowded: dict[NetworkTimetable, tuple[Loading, Skims]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if not (np.isfinite(self._trip_riders) & (self._trip_riders >= 0)).all():
            raise ServiceError("`trips` has riders below 0, or that are not a number. Give 0 or more.")
        if not all(capacity > 0 for capacity in self.crowding.by_route.values()):
            raise ServiceError("`capacities` must be above 0. Give the riders that a vehicle holds.")
        _ = self._trip_ends  # finding them is their check

    def ends(self, markets: Sequence[Market]) -> tuple[Ints, Ints]:
        """The rows of their origins, and of their destinations."""
        rows = self.zones.rows
        ends = np.array([rows.get(zone, -1) for market in markets for zone in market], dtype=np.intp)
        if (ends < 0).any():
            check_known([zone for market in markets for zone in market][ends.argmin()], self.zones.names, "a zone")
        return ends[::2], ends[1::2]

    @cached_property
    def _trip_ends(self) -> tuple[Ints, Ints]:
        return self.ends(list(self.trips))

    @cached_property
    def _trip_riders(self) -> Floats:
        return np.fromiter(self.trips.values(), float, len(self.trips))

    @property
    def riders_per_h(self) -> Floats:
        """By origin and destination."""
        riders = np.zeros((len(self.zones), len(self.zones)))
        riders[self._trip_ends] = self._trip_riders
        return riders

    def router(self, timetable: NetworkTimetable) -> Router:
        return Router.of(timetable, self.zones, self.routing)

    def fleet(self, timetable: NetworkTimetable) -> Fleet:
        terms = (self.reference, self.routing.window, self.blocking)
        return timetable.remembered("fleet", terms, lambda: fleet_of(timetable, *terms))

    def capacity_by_trip(self, timetable: NetworkTimetable) -> Floats:
        by_route = [self.crowding.by_route.get(route_id, self.crowding.capacity) for route_id in timetable.routes.index]
        return np.array(by_route, dtype=float)[timetable.route_of_trip]

    def _equilibrium(self, timetable: NetworkTimetable) -> tuple[Loading, Skims]:
        if timetable not in self._crowded:
            router, capacity = self.router(timetable), self.capacity_by_trip(timetable)
            loading = crowded_loading(router, self.riders_per_h, capacity, self.crowding.weight, self.crowding.gap)
            self._crowded[timetable] = loading, router.skims(loading.crowding)
        return self._crowded[timetable]

    def skims(self, timetable: NetworkTimetable) -> Skims:
        return self._equilibrium(timetable)[1] if self.crowding.weight else self.router(timetable).uncrowded_skims

    def crowding_gap(self, timetable: NetworkTimetable) -> float | None:
        return self._equilibrium(timetable)[0].gap if self.crowding.weight else None

    def _fares(self, timetable: NetworkTimetable) -> Floats:
        if self.fare is not None:
            return np.broadcast_to(float(self.fare), (len(self.zones), len(self.zones)))
        router = self.router(timetable)
        return (
            router.fares(self._equilibrium(timetable)[0].crowding) if self.crowding.weight else router.uncrowded_fares
        )

    def level_of_service(self, timetable: NetworkTimetable, markets: Sequence[Market]) -> pd.DataFrame:
        ends = self.ends(markets)
        skims = {name: matrix[ends] for name, matrix in self.skims(timetable).items()}
        fares = self._fares(timetable)[ends]
        if np.isinf(fares).any():
            origin, destination = markets[int(fares.argmax())]
            raise ServiceError(
                f"The feed has no fare for a journey from {origin!r} to {destination!r}; {np.isinf(fares).sum():,} "
                "pairs are affected. Give `fare` as a number, or the markets' `pair_fares`."
            )
        return service_table(
            markets,
            headway=2 * skims["wait_min"],
            transfer=skims.pop("transfer_min"),
            ride=skims.pop("ride_min"),
            changes=skims.pop("transfers"),
            fare=fares,
            **skims,
            distance_km=distance_km(*(self.zones.positions[end] for end in ends)),
        )

    def evaluate(self, timetable: NetworkTimetable) -> Evaluation[NetworkTimetable]:
        skims, fleet = self.skims(timetable), self.fleet(timetable)
        served = np.isfinite(skims["cost_min"][self._trip_ends])
        riders, value_per_min = self._trip_riders[served], self.ride_value_per_h / 60
        parts = {"vehicles": self.vehicle_cost_per_h * fleet.vehicles}
        for name, column in _COMPONENTS.items():
            total = float(riders @ skims[column][self._trip_ends][served])
            parts[name] = value_per_min * self.routing.weights[column] * total
        gap = self.crowding_gap(timetable) or 0.0
        unsolved = f"Crowding reached a relative gap of {gap:.2g}, short of `crowding_gap`. Raise that."
        return Evaluation(
            timetable,
            components(parts),
            parts["vehicles"],
            fleet.vehicles,
            Deferred(lambda: self._tables(timetable)),
            (unsolved,) if gap > self.crowding.gap else (),
            welfare=fixed_demand_welfare(math.fsum(parts.values()), parts["vehicles"]),
            riders_per_h=float(riders.sum()),
            travellers_per_h=float(self._trip_riders.sum()),
            converged=gap <= self.crowding.gap,
            bus_km_per_h=fleet.bus_km_per_h,
        )

    def riders_means(self, timetable: NetworkTimetable) -> dict[str, float]:
        """By column of the level of service, the mean for riders who have a journey; NaN if there are none."""
        service = self.level_of_service(timetable, list(self.trips))
        riders = self._trip_riders * np.isfinite(service["cost_min"].to_numpy())
        columns = service.loc[riders > 0, ["cost_min", *_COMPONENTS.values(), "fare"]]
        return {
            str(name): float(riders[riders > 0] @ cells / (riders.sum() or np.nan)) for name, cells in columns.items()
        }

    def riders_and_fares(self, timetable: NetworkTimetable) -> tuple[Floats, Floats]:
        """For each pair of `trips`: its riders if it has a journey, and what one pays if the feed says."""
        is_served, fares = np.isfinite(self.skims(timetable)["cost_min"]), self._fares(timetable)[self._trip_ends]
        return self._trip_riders * is_served[self._trip_ends], np.where(np.isfinite(fares), fares, 0.0)

    def trips_over_capacity(self, timetable: NetworkTimetable) -> int:
        capacity = self.capacity_by_trip(timetable)
        if np.isinf(capacity).all():
            return 0
        trip = self.router(timetable).trip_of_hop
        return len(np.unique(trip[self.flows(timetable).aboard > capacity[trip]]))

    def flows(self, timetable: NetworkTimetable) -> Flows:
        if self.crowding.weight:
            return self._equilibrium(timetable)[0].flows
        return self.router(timetable).load(self.riders_per_h, None)[0]

    def _tables(self, timetable: NetworkTimetable) -> dict[str, pd.DataFrame]:
        router, skims, riders = self.router(timetable), self.skims(timetable), self.riders_per_h
        loads = load_tables(router, self.flows(timetable), self.capacity_by_trip(timetable))
        chained = own_successors if timetable is self.reference else blocks_of
        routes = route_table(timetable, self.routing.window, chained(timetable, self.blocking))
        routes["boardings_per_h"] = loads["stops"]["boardings_per_h"].groupby("route").sum()
        routes["peak_load"] = loads["trips"].groupby("route")["peak_load"].max()
        routes = routes.fillna({"boardings_per_h": 0.0, "peak_load": 0.0})
        places, fares = self.zones.positions, self._fares(timetable)
        by_pair = skims | {
            "fare": np.where(np.isinf(fares), np.nan, fares),
            "distance_km": distance_km(places[:, None], places),
        }
        zones = zone_table(router, riders, skims["cost_min"])
        return {"routes": routes, **loads, "zones": zones, "skims": skims_table(self.zones, by_pair)}

    def cautions(self, timetable: NetworkTimetable) -> Iterator[str]:
        """Of zones and riders that have no service. Raises `ServiceError` if nobody has any."""
        cost_min, walks = self.skims(timetable)["cost_min"], self.router(timetable).graph.layout.walks
        if not len(walks.zone):
            raise ServiceError("No zone is within `max_walk_km` of a stop. Check that `lat` and `lon` are not swapped.")
        if not np.isfinite(cost_min).any():
            raise ServiceError("No journey joins two zones in the window. Check `date`, `start` and `end`.")
        stranded = self._trip_riders[np.isinf(cost_min[self._trip_ends])].sum()
        if stranded:
            yield (
                f"{stranded:,.4g} riders an hour ({stranded / self._trip_riders.sum():.1%}) are within one zone or on "
                "pairs with no journey, and are left out. If a zone's centre is far from its stops, split the zone or "
                "raise `max_walk_km`."
            )
        reach_km = self.zones.median_spacing_km / 2
        if reach_km > self.routing.max_walk_km and len(np.unique(walks.stop)) < timetable.calls["stop"].nunique() / 2:
            yield (
                f"The zones are about {2 * reach_km:.2g} km apart, and most stops are out of reach of every centre. "
                "They are too large for one point each: split them, or raise `max_walk_km`."
            )
