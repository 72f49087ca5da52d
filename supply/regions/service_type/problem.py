"""The choice of conventional or flexible buses as a service problem."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any, Self, get_args

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.errors import ServiceError, check_known, check_numbers, check_type, check_types
from supply.protocol import Accounting, Market, Operation, ResponsiveProblem, TimeValues, market_ends, service_table
from supply.regions.geometry import Geometry, Speeds
from supply.regions.region import MAX_ZONES, SERVICES, AmongRegions, Region, Service
from supply.regions.service_type.options import Options
from supply.regions.transfers import Timing, physical_minutes, published_parts
from supply.results import Deferred, Evaluation, Optimum, components

_TIMED_PARTS = {
    "published": ("transfer_later_vehicle", "transfer_missed", "transfer_lateness"),
    "physical": ("transfer",),
}


@dataclass(frozen=True)
class Buses:
    """One region's service. Give the headway or, if it is untimed, the fleet; the other follows."""

    service: Service
    seats: float
    zones: int
    _: KW_ONLY
    headway_min: float | None = None
    fleet_per_zone: int | None = None

    def __post_init__(self) -> None:
        check_known(self.service, SERVICES, "a kind of service")
        check_numbers(self, "", positive=["seats", "zones", "headway_min", "fleet_per_zone"])
        if (self.headway_min is None) == (self.fleet_per_zone is None):
            raise ServiceError("A region's service has either `headway_min` or `fleet_per_zone`. Give one.")


@dataclass(frozen=True)
class BusPlan:
    """A design: each region's `Buses`, and whether they meet at the terminal."""

    regions: Mapping[str, Buses]
    timed: bool = False


@dataclass(frozen=True)
class ServiceType(AmongRegions, ResponsiveProblem[BusPlan]):
    """Choose each region's service, seats, zones, fleet and headway for the least cost to operator and riders.

    A bus costs `bus_cost_per_h` plus `seat_cost_per_h` for each seat. Timed headways are multiples of one of the
    `base_cycles_min`, and their slack is what the whole buses have to spare. Defaults are the paper's.

    Attributes:
        trips: An hour, among the regions and "terminal".
        service: The one kind that regions may have, unless they name their own.
        flexible_penalty: For each trip whose first bus is flexible; negative if riders prefer that.
        max_headway_min: For regions that give none of their own.
    """

    regions: Sequence[Region]
    trips: Mapping[Market, float]
    _: KW_ONLY
    bus_cost_per_h: float
    wait_value_per_h: float
    ride_value_per_h: float
    access_value_per_h: float
    conventional_speed_kmh: float
    flexible_speed_kmh: float
    seat_cost_per_h: float = 0.0
    transfer_value_per_h: float | None = None
    walk_speed_kmh: float = 4.02336
    stop_spacing_km: float = 0.3218688
    conventional_nonstop_ratio: float = 1.8
    flexible_nonstop_ratio: float = 2.0
    tour_constant: float = 1.15
    passengers_per_stop: float = 1.0
    flexible_penalty: float = 0.0
    load_factor: float = 1.0
    seat_options: Sequence[float] = (7, 10, 16, 25, 35, 45)
    base_cycles_min: Sequence[float] = (2, 3, 4, 5, 6, 7.5, 10, 12, 15, 20, 30)
    accounting: Accounting = "physical"
    operation: Operation = "best"
    service: Service | None = None
    max_zones: int = 15
    max_fleet_per_zone: int = 40
    max_timed_headway_min: float = 60.0
    max_headway_min: float | None = None
    fare: float = 0.0
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        check_types(self)
        self.__dict__.update(regions=tuple(self.regions), trips=dict(self.trips))
        _ = self.matrix  # making it checks the regions and trips
        zero_or_more = [
            "ride_value_per_h",
            "access_value_per_h",
            "seat_cost_per_h",
            "transfer_value_per_h",
            "stop_spacing_km",
            "fare",
        ]
        numbers = [
            name for name, value in vars(self).items() if isinstance(value, int | float) and name != "flexible_penalty"
        ]
        check_numbers(
            self, "", positive=[name for name in numbers if name not in zero_or_more], non_negative=zero_or_more
        )
        for key, kind in (("accounting", Accounting), ("operation", Operation)):
            check_known(getattr(self, key), get_args(kind), f"a choice for `{key}`")
        check_known(self.service or SERVICES[0], SERVICES, "a choice for `service`")
        if self.max_zones > MAX_ZONES or self.max_fleet_per_zone > 1000 or self.max_timed_headway_min > 1440:
            raise ServiceError(f"The search goes to at most {MAX_ZONES} zones, 1,000 buses a zone and 1,440 minutes.")
        for key, least in (("seat_options", 1), ("base_cycles_min", 0.5)):
            if not getattr(self, key) or not all(least <= value < np.inf for value in getattr(self, key)):
                raise ServiceError(f"`{key}` must list at least one number, each {least} or more.")

    @cached_property
    def geometry(self) -> Geometry:
        conventional = Speeds(
            self.conventional_speed_kmh, self.conventional_nonstop_ratio, self.conventional_nonstop_ratio
        )
        flexible = Speeds(self.flexible_speed_kmh, self.flexible_nonstop_ratio, self.flexible_nonstop_ratio)
        return Geometry(
            conventional,
            flexible,
            self.walk_speed_kmh,
            self.stop_spacing_km,
            self.tour_constant,
            self.passengers_per_stop,
        )

    @property
    def transfer_value(self) -> float:
        return self.wait_value_per_h if self.transfer_value_per_h is None else self.transfer_value_per_h

    @property
    def variants(self) -> list[Self]:
        return [] if self.service else [replace(self, service=kind) for kind in SERVICES]

    def timed_minutes(self, feeder: Options, receiver: Options) -> Floats:
        """The parts of a timed transfer, by the feeder's options and the receiver's."""
        timings: list[Timing] = [
            (o.headway, o.slack, self.regions[o.region].arrival_sd_min) for o in (feeder, receiver)
        ]
        return np.array(published_parts(*timings) if self.accounting == "published" else [physical_minutes(*timings)])

    def _options(self, design: BusPlan) -> list[Options]:
        check_type(design, BusPlan, "design")
        chosen = []
        for index, name in enumerate(self.names):
            check_known(name, design.regions, "in the design, which needs every region")
            own = design.regions[name]
            if design.timed and own.headway_min is None:
                raise ServiceError(f"Region {name!r} is timed, so it needs a `headway_min`.")
            given = {"fleet": own.fleet_per_zone} if own.headway_min is None else {"headway": own.headway_min}
            arrays: dict[str, Any] = {key: np.array([value], dtype=float) for key, value in given.items()}
            option = Options.of(
                self, index, design.timed, np.array([own.service == "flexible"]), np.array([float(own.zones)]), **arrays
            )
            chosen.append(replace(option, seats=np.array([float(own.seats)])))
        return chosen

    def evaluate(self, design: BusPlan) -> Evaluation[BusPlan]:
        chosen = self._options(design)
        costs = {part: np.concatenate([own.costs[part] for own in chosen]) for part in chosen[0].costs}
        parts = _TIMED_PARTS[self.accounting]
        spent = np.zeros((len(parts), len(chosen)))
        for i, j in permutations(range(len(chosen)), 2) if design.timed else ():
            if self.matrix[i, j]:
                minutes = self.timed_minutes(chosen[i], chosen[j])[:, 0, 0]
                spent[:, j] += self.transfer_value * self.matrix[i, j] / 60 * minutes
        costs |= {part: costs.get(part, 0.0) + own for part, own in zip(parts, spent, strict=True)}
        crowded = [
            f"Region {name!r} loads {own.load[0]:.4g} riders on {own.seats[0]:g} seats."
            for name, own in zip(self.names, chosen, strict=True)
            if own.load[0] > own.seats[0] * self.load_factor * (1 + 1e-6)
        ]
        return Evaluation(
            design,
            components({part: own.sum() for part, own in costs.items()}),
            float(costs["operator"].sum()),
            float(sum(own.zones[0] * own.fleet[0] for own in chosen)),
            Deferred(lambda: self._tables(chosen, costs)),
            tuple(crowded),
        )

    def _tables(self, chosen: list[Options], costs: Mapping[str, Floats]) -> dict[str, pd.DataFrame]:
        names = pd.Index(self.names, name="region")
        columns = {"seats": "seats", "zones": "zones", "fleet_per_zone": "fleet", "headway_min": "headway"}
        columns |= {"slack_min": "slack", "round_trip_min": "round_trip", "peak_load": "load"}
        regions = pd.DataFrame({name: [getattr(own, key)[0] for own in chosen] for name, key in columns.items()}, names)
        regions = regions.astype({"zones": int, "fleet_per_zone": int})
        regions.insert(0, "service", [SERVICES[int(own.flexible[0])] for own in chosen])
        regions.insert(4, "vehicles", regions["zones"] * regions["fleet_per_zone"])
        by_region = pd.DataFrame(costs, names)
        return {
            "regions": regions.assign(cost_per_h=by_region.sum(axis=1)),
            "cost_by_region": by_region.add_suffix("_per_h"),
        }

    def optimize(self, *, quick: bool = False) -> Optimum[BusPlan]:
        """The best design, by exact search. Raises `InfeasibleError` if a region's limits leave it no service."""
        from supply.regions.service_type.optimize import optimize

        return optimize(self, quick)

    def threshold(
        self, name: str, low: float, high: float, *, region: str | None = None, steps: int = 16
    ) -> pd.DataFrame:
        """The cost of conventional and of flexible service as one input varies, with a row wherever they cross.

        `name` is "demand" (a factor of all trips), a region's dimension, or any number of this problem. Every region
        has the one kind of service or the other; or only `region` does, and its own dimension varies.
        """
        from supply.regions.service_type.threshold import threshold

        return threshold(self, name, (low, high), region, steps)

    def with_time_values(self, values: TimeValues) -> Self:
        others = {"access_value_per_h": values.walk_per_h, "flexible_penalty": values.flexible_per_trip}
        given: dict[str, Any] = values.as_fields("wait", "ride", "transfer") | {
            name: own for name, own in others.items() if own is not None
        }
        return replace(self, **given)

    def with_fare(self, fare: float) -> Self:
        return replace(self, fare=fare)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        return replace(self, trips=riders_per_h)

    def level_of_service(self, design: BusPlan, markets: Sequence[Market]) -> pd.DataFrame:
        """`service` is that of the region where the trip starts or, from the terminal, ends."""
        chosen, count = self._options(design), len(self.regions)
        origin, destination = market_ends(self.places, markets, "region")
        first, changes = np.where(origin < count, origin, destination), (origin < count) & (destination < count)
        wait, ride, walk, headway = (
            np.array([*(getattr(o, key)[0] for o in chosen), 0.0]) for key in ("wait", "ride", "walk", "headway")
        )
        transfer = changes * wait[destination]
        for market in np.flatnonzero(changes & (origin != destination) & design.timed):
            transfer[market] = self.timed_minutes(chosen[origin[market]], chosen[destination[market]]).sum()
        return service_table(
            markets, headway=headway[first], transfer=transfer, ride=ride[origin] + ride[destination],
            changes=1.0 * changes, fare=np.full(len(first), self.fare), wait_min=wait[first],
            walk_min=walk[origin] + walk[destination],
            service=[SERVICES[int(chosen[index].flexible[0])] for index in first],
        )  # fmt: skip
