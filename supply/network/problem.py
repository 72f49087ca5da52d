"""The allocation of vehicles among lines, at the equilibrium that each allocation brings about."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import numpy as np

from supply.arrays import Floats
from supply.common_parameters import Seed, TimeLimit
from supply.errors import ServiceError, check_known, check_names, check_type
from supply.markets import Market
from supply.network.convergence import MaxIterations
from supply.network.fleet_model import FleetModel, Objective
from supply.network.graph import check_connected, trip_table
from supply.network.modes import MODES, NestedLogit, NestScales
from supply.network.parts import Allocation, Connector, Line
from supply.network.roads import Roads
from supply.network.transit import Network, connector_arrays, line_arrays, section_arrays
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import Problem
from supply.results import Evaluation, Optimum
from supply.search.effort import Effort

if TYPE_CHECKING:  # the solver loads numba, so each method imports it when it is called
    from supply.network.equilibrium import Equilibrium

MAX_LINES = 500


@documented
@dataclass(frozen=True, eq=False)
class FleetAllocation(Problem[Allocation]):
    """Give each line whole vehicles, for the most bus revenue, transit riders or welfare. A design is vehicles by line.

    This is the bilevel model of Perić and Boilé (2013). Under each allocation, travellers choose a mode by nested logit
    and take its cheapest path, cars and buses congest the roads, and boardings slow the lines. At that equilibrium

        welfare = -(value of time) * sum of trips * logsum + fares + tolls + parking fees - cost of the vehicles

    The logsum has no natural zero, so only a change in welfare has a meaning. Vehicles and car parks never fill up,
    and a trip never mixes bus with rail.

    Raises:
        ServiceError: A field is out of its range, the scales break the nesting, a fleet is smaller than its lines
            need, or a line, connector or trip does not fit the network.

    Example:
        >>> roads = Roads(["Hill", "Port"], ["Town", "Town"], free_time_min=[15, 25], capacity_per_h=800)
        >>> lines = [Line(end, "bus", [end, "Town"], vehicles=4, fixed_min=25, fare=2) for end in ("Hill", "Port")]
        >>> walks = [Connector("access", "bus", end, end, 5) for end in ("Hill", "Port")]
        >>> walks.append(Connector("egress", "bus", "Town", "Town", 3))
        >>> trips = {("Hill", "Town"): 1000, ("Port", "Town"): 300}
        >>> tastes = {"time_value_per_h": 15, "scales_per_min": {"top": 0.05}}
        >>> FleetAllocation(roads, lines, walks, trips, bus_fleet=8, **tastes).optimize().design
        {'Hill': 5.0, 'Port': 3.0}
    """

    roads: Annotated[Roads, Parameter("The road network, which cars and buses share.")]
    lines: Annotated[Sequence[Line], Parameter("The bus and rail lines, each with its vehicles today.")]
    connectors: Annotated[Sequence[Connector], Parameter("The walks and car parks that join nodes to stops.")]
    trips: Annotated[
        Mapping[Market, float],
        Parameter(
            "Trips by all modes, among road nodes and the zones of connectors.", "travellers an hour", of_demand=True
        ),
    ]
    _: KW_ONLY
    time_value_per_h: Annotated[
        float,
        Parameter(
            "Value of time, which turns fares, tolls and fees into minutes.", "money an hour", above=0, of_demand=True
        ),
    ]
    scales_per_min: Annotated[
        Mapping[str, float],
        Parameter(
            "Logit scale of each of the nests `top`, `transit`, `bus` and `rail`. Only `top` is needed: a nest's scale "
            "is at least its parent's, and by default the same.",
            "per minute",
            of_demand=True,
        ),
    ]
    constants_min: Annotated[
        Mapping[str, float],
        Parameter("Added to the cost of `auto`, `walk_bus`, `drive_bus`, `walk_rail` or `drive_rail`.", "minutes"),
    ] = field(default_factory=dict)
    objective: Annotated[
        Objective, Parameter("What to maximise: the buses' `revenue`, transit `riders`, or `welfare`.")
    ] = "welfare"
    bus_fleet: Annotated[
        int | None,
        Parameter(
            "The most buses in all. Without it, the bus lines keep their vehicles.", at_least=1, rounds_down=True
        ),
    ] = None
    rail_fleet: Annotated[
        int | None,
        Parameter(
            "The most trains in all. Without it, the rail lines keep their vehicles.", at_least=1, rounds_down=True
        ),
    ] = None
    wait_factor: Annotated[
        float,
        Parameter("The mean wait as a share of the headway: 0.5 if vehicles come evenly, and 1 if at random.", above=0),
    ] = 0.5
    cars_per_bus: Annotated[float, Parameter("The cars that congest a road as much as one bus.", at_least=0)] = 2.5
    gap: Annotated[
        float, Parameter("The relative gap that routes, modes and frequencies must each reach.", above=0)
    ] = 1e-6
    max_iterations: MaxIterations = 500
    seed: Seed = 0
    time_limit_s: TimeLimit = None

    def __post_init__(self) -> None:
        check_parameters(self)
        check_names(self._line_names, "line", MAX_LINES)
        self._check_choice_model()
        self._check_fleets()
        self._check_lines_can_be_ridden()
        _ = self._model  # building it checks that the lines, connectors and trips fit the network

    def _check_choice_model(self) -> None:
        for name in self.scales_per_min:
            check_known(name, NestScales._fields, "a nest")
        for name in self.constants_min:
            check_known(name, MODES, "a mode")
        top, transit, bus, rail = self._scales
        are_finite = np.isfinite([bus, rail, *self.constants_min.values()]).all()
        if not (0 < top <= transit <= min(bus, rail) and are_finite):
            raise ServiceError(
                f"The scales are top {top:.4g}, transit {transit:.4g}, bus {bus:.4g} and rail {rail:.4g}, which breaks "
                "the nesting. Give a `top` above 0, and each other nest at least its parent's."
            )

    def _check_fleets(self) -> None:
        for mode, fleet in self.fleets.items():
            needed = sum(line.min_vehicles for line in self.lines if line.mode == mode)
            if fleet < needed:
                raise ServiceError(
                    f"`{mode}_fleet` is {fleet}, but its lines need at least {needed} vehicles. Raise it, or remove "
                    "lines."
                )

    def _check_lines_can_be_ridden(self) -> None:
        for mode in dict.fromkeys(line.mode for line in self.lines):
            kinds = {connector.kind for connector in self.connectors if connector.mode == mode}
            if "egress" not in kinds or not kinds & {"access", "park"}:
                raise ServiceError(
                    f"Nobody can ride the {mode} lines. Add an 'access' or 'park' connector to a stop, and an 'egress' "
                    "one from a stop, even where the stop is at the zone's own node."
                )

    @property
    def maximises(self) -> bool:
        """True: each of the three objectives is a benefit."""
        return True

    @property
    def today(self) -> Allocation:
        """The vehicles that each line has now, by its name."""
        return {line.name: line.vehicles for line in self.lines}

    @property
    def fleets(self) -> dict[str, int]:
        """The vehicles to allocate, by mode. Trains are held under bus revenue, which would gain from cutting them."""
        fleets = {}
        if self.bus_fleet:
            fleets["bus"] = int(self.bus_fleet)
        if self.rail_fleet and self.objective != "revenue":
            fleets["rail"] = int(self.rail_fleet)
        return {mode: fleet for mode, fleet in fleets.items() if any(line.mode == mode for line in self.lines)}

    @cached_property
    def base(self) -> "Equilibrium":
        """Today's equilibrium, from which every other is solved."""
        from supply.network.equilibrium import empty_network, solve

        network, vehicles = self._model.network, self._vehicles(self.today)
        start = empty_network(network, vehicles)
        check_connected(start.least_costs.min(axis=1), network.demand, self._nodes)
        return solve(start, vehicles, self.gap, self.max_iterations)

    def evaluate(self, design: Allocation) -> Evaluation[Allocation]:
        """Solve the equilibrium of one allocation, and give what it yields.

        Args:
            design: The vehicles of every line, by its name. They may be fractional.

        Returns:
            The evaluation, whose `costs` are the parts of the objective, in money or riders an hour. Its tables are
            `lines`, `summary` (all three objectives, and the gap), `welfare`, `modes`, `marginal` (each objective's
            derivative by each line's vehicles), `pairs`, `roads` and `history`. A fleet that is passed is a violation,
            and so is a line of that fleet outside its limits. So is a missed gap, and then `converged` is false.

        Raises:
            ServiceError: The design does not give each line vehicles above 0, or no path joins a pair that has trips.
        """
        from supply.network.accounts import Accounts
        from supply.network.equilibrium import solve

        equilibrium = solve(self.base, self._vehicles(design), self.gap, self.max_iterations)
        return Accounts(self._model, equilibrium).evaluation()

    def optimize(self, *, quick: bool = False) -> Optimum[Allocation]:
        """Find the best allocation of whole vehicles.

        Up to 400 allocations are all tried. With more, the result is the best of several local searches.

        Args:
            quick: Run only the local search that starts from today's allocation.

        Returns:
            The best allocation found. It has a bound, and is `proven`, only if every allocation was tried and each
            reached its equilibrium.

        Raises:
            ServiceError: No path joins a pair that has trips.
        """
        from supply.network.accounts import Accounts
        from supply.network.allocation import best_allocation

        today = Accounts(self._model, self.base)
        found = best_allocation(today, Effort.of(self.time_limit_s, quick), self.seed)
        evaluation = found.best.evaluation()
        bound = evaluation.objective if found.tried_all and not found.unconverged else None
        warnings = self._warnings(found.unconverged, today.flows.boardings)
        return Optimum(evaluation, bound, warnings=warnings, maximises=True)

    def car_users_gain_per_h(self, before: Evaluation[Allocation], after: Evaluation[Allocation]) -> float:
        """The part of a change in consumer surplus that falls to car users, by the rule of a half. Money an hour."""
        pairs = before.tables["pairs"].join(after.tables["pairs"], how="inner", rsuffix="_after")
        by_car = pairs.query("mode == 'auto'")
        mean_travellers = (by_car["travellers_per_h"] + by_car["travellers_per_h_after"]) / 2
        minutes_saved = by_car["cost_min"] - by_car["cost_min_after"]
        return float(mean_travellers @ minutes_saved) * self.time_value_per_h / 60

    def _warnings(self, unconverged: int, boardings_today: Floats) -> tuple[str, ...]:
        warnings = []
        if unconverged:
            warnings.append(
                f"{unconverged} of the allocations tried did not reach equilibrium, so they may be misjudged."
            )
        if self.rail_fleet and self.objective == "revenue":
            warnings.append(
                "`rail_fleet` is ignored: trains are held under bus revenue, which would gain from cutting them."
            )
        unused = [repr(name) for name, riders in zip(self._line_names, boardings_today, strict=True) if riders == 0]
        if unused:
            warnings.append(f"Nobody rides {', '.join(unused)} today. Check the stops and their connectors.")
        return tuple(warnings)

    @property
    def _line_names(self) -> list[str]:
        return [line.name for line in self.lines]

    @property
    def _scales(self) -> NestScales:
        given = self.scales_per_min
        top = float(given.get("top", 0.0))
        transit = float(given.get("transit", top))
        return NestScales(top, transit, bus=float(given.get("bus", transit)), rail=float(given.get("rail", transit)))

    @cached_property
    def _nodes(self) -> dict[str, int]:
        """The numbers of the road nodes, and of the zones that have trips and a walk but no road."""
        zones = {end for market in self.trips for end in market}
        walks = [connector for connector in self.connectors if connector.kind != "park"]
        return self.roads.nodes([walk.node for walk in walks if walk.node in zones])

    @cached_property
    def _model(self) -> FleetModel:
        minutes_per_money = 60 / self.time_value_per_h
        constants_min = np.array([self.constants_min.get(mode, 0.0) for mode in MODES], float)
        network = Network(
            roads=self.roads.graph(self._nodes),
            link_functions=self.roads.link_functions(self.time_value_per_h),
            lines=line_arrays(self.lines, self.roads, minutes_per_money),
            sections=section_arrays(self.lines),
            connectors=connector_arrays(self.connectors, self.lines, self._nodes, minutes_per_money),
            demand=trip_table(self.trips, self._nodes),
            logit=NestedLogit(self._scales, constants_min),
            unit_wait_min=60.0 * self.wait_factor,
            cars_per_bus=float(self.cars_per_bus),
        )
        return FleetModel(
            network=network,
            roads=self.roads,
            lines=self.lines,
            node_names=list(self._nodes),
            time_value_per_h=self.time_value_per_h,
            objective=self.objective,
            fleets=self.fleets,
            target_gap=self.gap,
            max_iterations=self.max_iterations,
        )

    def _vehicles(self, design: Allocation) -> Floats:
        """A design as an array in the order of the lines."""
        check_type(design, Allocation, "design")
        names = self._line_names
        if set(design) != set(names) or not all(0 < count < np.inf for count in design.values()):
            raise ServiceError(f"A design gives vehicles, above 0, to each of the lines {names} and to no other.")
        return np.array([design[name] for name in names], dtype=float)
