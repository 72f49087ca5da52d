"""The allocation of vehicles among lines, at the equilibrium that each allocation brings about."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from supply.arrays import Floats
from supply.errors import ServiceError, check_known, check_names, check_numbers, check_type, check_types
from supply.network.parts import Connector, Line
from supply.network.roads import Roads, check_joined, pairs_of
from supply.network.transit import MODES, NESTS, arrange
from supply.protocol import Market
from supply.results import Evaluation, Optimum

if TYPE_CHECKING:
    from supply.network.equilibrium import Solution

Aim = Literal["revenue", "riders", "welfare"]
Allocation = Mapping[str, float]

MAX_LINES = 500


@dataclass(frozen=True, eq=False)
class FleetAllocation:
    """Give each line whole vehicles, for the most bus revenue, transit riders or welfare. A design is vehicles by line.

    Attributes:
        trips: Travellers an hour by all modes, among road nodes and the zones of connectors.
        scales_per_min: Of the nests "top", "transit", "bus" and "rail".
        constants_min: Added to the cost of "auto", "walk_bus", "drive_bus", "walk_rail" and "drive_rail".
        bus_fleet: The most buses in all. Without it the bus lines keep their vehicles; likewise `rail_fleet`.
        wait_factor: The wait as a share of the headway: 1 for random arrivals of vehicles, 0.5 for regular ones.
    """

    roads: Roads
    lines: Sequence[Line]
    connectors: Sequence[Connector]
    trips: Mapping[Market, float]
    _: KW_ONLY
    time_value_per_h: float
    scales_per_min: Mapping[str, float]
    constants_min: Mapping[str, float] = field(default_factory=dict)
    objective: Aim = "welfare"
    bus_fleet: int | None = None
    rail_fleet: int | None = None
    wait_factor: float = 0.5
    cars_per_bus: float = 2.5
    gap: float = 1e-6
    max_iterations: int = 500
    seed: int = 0
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        check_types(self)
        positive = [
            "time_value_per_h",
            "bus_fleet",
            "rail_fleet",
            "wait_factor",
            "gap",
            "max_iterations",
            "time_limit_s",
        ]
        check_numbers(self, "", positive=positive, non_negative=["cars_per_bus"])
        check_names(self.names, "line", MAX_LINES)
        check_known(self.objective, get_args(Aim), "a choice for `objective`")
        for name in self.scales_per_min:
            check_known(name, NESTS, "a nest")
        for name in self.constants_min:
            check_known(name, MODES, "a mode")
        top, transit, bus, rail = self.scales
        if not (0 < top <= transit <= min(bus, rail) and np.isfinite([bus, rail, *self.constants_min.values()]).all()):
            raise ServiceError(
                f"The scales are top {top:.4g}, transit {transit:.4g}, bus {bus:.4g} and rail {rail:.4g}, which breaks "
                "the nesting. Give a `top` above 0, and each other nest at least its parent's."
            )
        for mode, fleet in self.fleets.items():
            if fleet < (least := sum(line.min_vehicles for line in self.lines if line.mode == mode)):
                raise ServiceError(
                    f"`{mode}_fleet` is {fleet}, but its lines need at least {least} vehicles. Raise it, or remove "
                    "lines."
                )
        for mode in dict.fromkeys(line.mode for line in self.lines):
            kinds = {own.kind for own in self.connectors if own.mode == mode}
            if "egress" not in kinds or len(kinds) < 2:
                raise ServiceError(
                    f"Nobody can ride the {mode} lines. Add an 'access' or 'park' connector to a stop, and an 'egress' "
                    "one from a stop, even where the stop is at the zone's own node."
                )
        self.__dict__["_arrays"] = (
            *arrange(self.roads, self.nodes, self.lines, self.connectors, 60 / self.time_value_per_h),
            *pairs_of(self.trips, self.nodes),
        )

    @property
    def names(self) -> list[str]:
        return [line.name for line in self.lines]

    @cached_property
    def nodes(self) -> dict[str, int]:
        """Of the roads, and zones that have trips but no road."""
        zones = {end for market in self.trips for end in market}
        return self.roads.nodes(
            [own.node_and_stop[0] for own in self.connectors if own.kind != "park" and own.node_and_stop[0] in zones]
        )

    @property
    def scales(self) -> Floats:
        """A nest that gives none has its parent's."""
        given = self.scales_per_min
        transit = given.get("transit", given.get("top", 0.0))
        return np.array([given.get("top", 0.0), transit, given.get("bus", transit), given.get("rail", transit)], float)

    @property
    def fleets(self) -> dict[str, int]:
        """Those to be allocated. Trains are held under bus revenue, which would gain from cutting them."""
        given = {"bus": self.bus_fleet, "rail": None if self.objective == "revenue" else self.rail_fleet}
        return {mode: int(fleet) for mode, fleet in given.items() if fleet}

    @property
    def today(self) -> Allocation:
        return {line.name: line.vehicles for line in self.lines}

    @cached_property
    def base(self) -> "Solution":
        """Today's equilibrium, from which every other is solved."""
        from supply.network.equilibrium import empty, solve
        from supply.network.state import Network

        constants = np.array([self.constants_min.get(mode, 0.0) for mode in MODES], float)
        roads = self.roads.graph(self.nodes), self.roads.delays(self.time_value_per_h)
        net = Network._make(
            [
                *roads,
                *self.__dict__["_arrays"],
                self.scales,
                constants,
                60.0 * self.wait_factor,
                float(self.cars_per_bus),
            ]
        )
        start = empty(net, self.vehicles(self.today))
        check_joined(start.least.min(axis=1), net.ends, self.nodes)
        return solve(start, start.state.vehicles, self.gap, self.max_iterations)

    def vehicles(self, design: Allocation) -> Floats:
        check_type(design, Allocation, "design")
        if set(design) != set(self.names) or not all(0 < count < np.inf for count in design.values()):
            raise ServiceError(f"A design gives vehicles, above 0, to each of the lines {self.names} and to no other.")
        return np.array([design[name] for name in self.names], dtype=float)

    def evaluate(self, design: Allocation) -> Evaluation[Allocation]:
        """Vehicles may be fractional. `costs` are the parts of the objective, and a missed gap is a violation."""
        from supply.network.accounts import Accounts
        from supply.network.equilibrium import solve

        return Accounts(self, solve(self.base, self.vehicles(design), self.gap, self.max_iterations)).evaluation()

    def optimize(self, *, quick: bool = False) -> Optimum[Allocation]:
        """Proven only if there are few enough allocations to try them all."""
        from supply.network.allocation import optimize

        return optimize(self, quick)
