"""Service and fares for the most welfare, as a service problem with its own linear demand."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.errors import ServiceError, check_known, check_numbers, check_type, check_types
from supply.protocol import Accounting, Market, Operation
from supply.regions.geometry import Geometry, Speeds
from supply.regions.region import MAX_ZONES, SERVICES, AmongRegions, Region, Service
from supply.regions.welfare.market import Choices, Takings, transfer_losses
from supply.results import Deferred, Evaluation, Optimum, components


@dataclass(frozen=True)
class Offer:
    """One region's service and fare."""

    service: Service
    zones: int
    headway_min: float
    fare: float
    slack_min: float = 0.0

    def __post_init__(self) -> None:
        check_known(self.service, SERVICES, "a kind of service")
        check_numbers(self, "", positive=["zones", "headway_min"], non_negative=["fare", "slack_min"])


@dataclass(frozen=True)
class FarePlan:
    """A design: each region's `Offer`, and whether the buses meet at the terminal."""

    regions: Mapping[str, Offer]
    timed: bool = False


@dataclass(frozen=True)
class WelfareDesign(AmongRegions):
    """Choose each region's service, zones, headway and fare for the most welfare within a subsidy.

    Each sensitivity is the share of potential trips lost to an hour, or to a unit of money. A rider who changes pays
    both regions' fares. Headways are whole minutes. Defaults are the paper's.

    Attributes:
        trips: Potential trips an hour, among the regions and "terminal".
        accounting: Flexible tours follow the actual riders if "physical", and the potential ones if "published".
        fare: Holds every fare that its region does not hold itself.
        flat_fare: Whether the fares that are chosen must be equal.
        bus_capacity: The most boardings on one round trip.
        whole_vehicles: Whether each region's fleet, which its zones share, is rounded up.
        terminal_wait_ratio: The wait of those who start at the terminal, as a share of the headway.
    """

    regions: Sequence[Region]
    trips: Mapping[Market, float]
    _: KW_ONLY
    bus_cost_per_h: float
    local_speed_kmh: float
    wait_sensitivity_per_h: float
    access_sensitivity_per_h: float
    ride_sensitivity_per_h: float
    fare_sensitivity: float
    max_subsidy_per_h: float | None = None
    walk_speed_kmh: float = 4.02336
    stop_spacing_km: float = 0.402336
    nonstop_ratio: float = 2.0
    express_ratio: float = 2.0
    tour_constant: float = 1.15
    passengers_per_stop: float = 1.2
    terminal_wait_ratio: float = 0.5
    accounting: Accounting = "physical"
    operation: Operation = "best"
    service: Service | None = None
    fare: float | None = None
    flat_fare: bool = False
    fare_step: float | None = None
    max_fare: float = 10.0
    min_headway_min: float = 1.0
    max_headway_min: float = 60.0
    max_zones: int = 20
    bus_capacity: float | None = None
    whole_vehicles: bool = False
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        check_types(self)
        self.__dict__.update(regions=tuple(self.regions), trips=dict(self.trips))
        zero_or_more = {f"{use}_sensitivity_per_h" for use in ("wait", "access", "ride")}
        zero_or_more |= {"stop_spacing_km", "terminal_wait_ratio", "fare", "max_fare"}
        numbers = {
            name for name, value in vars(self).items() if isinstance(value, int | float) and not isinstance(value, bool)
        }
        check_numbers(
            self, "", positive=sorted(numbers - zero_or_more - {"max_subsidy_per_h"}), non_negative=sorted(zero_or_more)
        )
        for key, kind in (("accounting", Accounting), ("operation", Operation)):
            check_known(getattr(self, key), get_args(kind), f"a choice for `{key}`")
        check_known(self.service or SERVICES[0], SERVICES, "a choice for `service`")
        if (
            math.isnan(self.cap)
            or self.max_zones > MAX_ZONES
            or not self.min_headway_min <= self.max_headway_min <= 240
        ):
            raise ServiceError(
                f"Give a number for the subsidy, at most {MAX_ZONES} zones, and headways in order up to 240 min."
            )
        if np.diag(self.matrix).any() or not self.matrix.any():
            raise ServiceError("Trips must join two different places, and there must be some. Correct them.")

    @cached_property
    def spreads(self) -> Floats:
        return np.array([region.arrival_sd_min for region in self.regions], dtype=float)

    @cached_property
    def geometry(self) -> Geometry:
        speeds = Speeds(self.local_speed_kmh, self.express_ratio, self.nonstop_ratio)
        return Geometry(
            speeds, speeds, self.walk_speed_kmh, self.stop_spacing_km, self.tour_constant, self.passengers_per_stop
        )

    @property
    def cap(self) -> float:
        return math.inf if self.max_subsidy_per_h is None else self.max_subsidy_per_h

    def arrays(self, design: FarePlan) -> tuple[Choices, Floats]:
        """A design as a batch of one, and its fares."""
        check_type(design, FarePlan, "design")
        for name in self.names:
            check_known(name, design.regions, "in the design, which needs every region")
        offers = [design.regions[name] for name in self.names]
        zones, headway, slack, fares = np.array(
            [[o.zones, o.headway_min, o.slack_min, o.fare] for o in offers], dtype=float
        ).T[:, None]
        return Choices(np.array([[offer.service == "flexible" for offer in offers]]), zones, headway, slack), fares

    def evaluate(self, design: FarePlan) -> Evaluation[FarePlan]:
        """Here `costs` are the parts of welfare: riders' surplus, revenue, and the operator's cost as a negative."""
        choices, fares = self.arrays(design)
        at = Takings.of(self, choices, transfer_losses(self, design.timed, choices), fares)
        violations = [over_cap(at.subsidy[0])] if at.subsidy[0] > self.cap + 1e-4 else []
        if not at.uncrowded(self)[0]:
            violations.append("A round trip has more boardings than `bus_capacity`.")
        parts = {"consumer_surplus": at.surplus[0], "revenue": at.revenue[0], "operator": -at.cost[0]}
        tables = Deferred(lambda: self._tables(design, at, fares))
        return Evaluation(
            design,
            components(parts, "welfare_per_h"),
            float(at.cost[0]),
            float(at.running.buses.sum()),
            tables,
            tuple(violations),
        )

    def _tables(self, design: FarePlan, at: Takings, fares: Floats) -> dict[str, pd.DataFrame]:
        regions = pd.DataFrame([vars(design.regions[name]) for name in self.names], pd.Index(self.names, name="region"))
        regions = regions.assign(
            vehicles=at.running.buses[0],
            trip_ends_per_h=at.ends[0],
            boardings_per_trip=at.boardings[0],
            revenue_per_h=at.ends[0] * fares[0],
            operator_cost_per_h=self.bus_cost_per_h * at.running.buses[0],
        )
        ends, places = np.nonzero(self.matrix), np.array(self.places, dtype=object)
        shares = at.shares[0][ends].clip(0)
        trips = pd.DataFrame(
            {"travellers_per_h": self.matrix[ends], "riders_per_h": self.matrix[ends] * shares, "share": shares},
            pd.MultiIndex.from_arrays([places[side] for side in ends], names=["origin", "destination"]),
        )
        return {"regions": regions, "trips": trips}

    def optimize(self, *, quick: bool = False) -> Optimum[FarePlan]:
        """The best design and a bound. If no design meets the cap, `InfeasibleError` gives the least subsidy found."""
        from supply.regions.welfare.optimize import optimize

        return optimize(self, quick)

    def subsidy_value(self, design: FarePlan) -> float:
        """The welfare from one more unit of subsidy, spent on lower fares. It is 0 where the cap does not bind."""
        from supply.regions.welfare.local import subsidy_value

        return subsidy_value(self, design.timed, self.arrays(design)[0])

    def frontier(self, caps: Iterable[float]) -> pd.DataFrame:
        """The most welfare that a quick search finds under each cap; NaN where none is met."""
        from supply.regions.welfare.optimize import frontier

        check_type(caps, Iterable, "caps")
        return frontier(self, list(caps))


def over_cap(subsidy: float) -> str:
    return f"The subsidy, {subsidy:.6g} an hour, passes its cap."
