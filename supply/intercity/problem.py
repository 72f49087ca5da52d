"""An intercity corridor as a service problem.

The modules that cost and search it load numba, so each method imports them when it is called.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd

from supply.common_parameters import Fare, FarePerKm, Seed, TimeLimit, TransferValue, WaitValue
from supply.errors import InfeasibleError, ServiceError, check_known, check_names, check_type
from supply.intercity.corridor import Corridor, CorridorModel, route_arrays
from supply.intercity.parts import Group, Grouping, IntercityRoute, Town
from supply.markets import Market, market_index, service_table
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import FareRules, ResponsiveProblem, TimeValues
from supply.results import Evaluation, Optimum
from supply.search.effort import Effort

Method = Literal["search", "stepwise", "genetic", "today"]

MAX_TERMINALS = 60
MAX_ROUTES = 500


@documented
@dataclass(frozen=True)
class Intercity(ResponsiveProblem[Grouping]):
    """Choose which routes share buses, in which kind of network and at which headways, for the least cost a day.

    This is the model of Lan and Chiou (1999). A design is a sequence of `Group`. A route that is in none has no
    service, and must have no riders. The objective, in money a day, is

        bus-kilometres + buses + first waits + transfer waits + penalties for transfers + penalties for stops

    Riding takes as long in every network, and is not costed. Buses are fractional, and capacity is checked on the mean
    flow of the day.

    The two penalties are no time, so a level of service times `time_values` does not include them. A demand model
    responds to them only if it reads the columns `transfers` and `stops`.

    Raises:
        ServiceError: A field is out of its range, two terminals share a position, a hub is off the corridor, or a
            route does not join two terminals that no other joins.

    Example:
        >>> towns = [Town("Port", 0, 3), Town("Mill", 40, 2), Town("City", 110, 5)]
        >>> routes = [
        ...     IntercityRoute("long", "Port", "City", forward_per_day=90, backward_per_day=80),
        ...     IntercityRoute("short", "Mill", "City", forward_per_day=60, backward_per_day=60),
        ... ]
        >>> buses = {"bus_cost_per_km": 2, "bus_capacity": 50, "freeway_speed_kmh": 90, "local_speed_kmh": 30}
        >>> corridor = Intercity(towns, routes, service_day_h=16, wait_value_per_h=6, **buses)
        >>> corridor.optimize().design
        (Group(routes=('long', 'short'), hubs_km=(), headways_min={'trunk': 180.0, 'Mill': 180.0}),)
    """

    terminals: Annotated[Sequence[Town], Parameter("The terminals, no two at the same position.")]
    routes: Annotated[Sequence[IntercityRoute], Parameter("The pairs of terminals to serve, with their riders.")]
    _: KW_ONLY
    service_day_h: Annotated[
        float, Parameter("How long the buses run each day. Riders come evenly over it.", "hours", above=0, at_most=24)
    ]
    wait_value_per_h: WaitValue
    bus_cost_per_km: Annotated[float, Parameter("Cost of running one bus.", "money a kilometre", at_least=0)]
    freeway_speed_kmh: Annotated[float, Parameter("Speed between interchanges.", "kilometres an hour", above=0)]
    local_speed_kmh: Annotated[
        float, Parameter("Speed between an interchange and its terminal.", "kilometres an hour", above=0)
    ]
    bus_capacity: Annotated[float, Parameter("The most riders on one bus.", above=0)]
    hubs_km: Annotated[
        Sequence[float],
        Parameter("Positions of the rest areas on the freeway at which riders may change.", "kilometres"),
    ] = ()
    closed_pairs: Annotated[
        Sequence[Market], Parameter("Pairs of terminals that get no route, either way, whoever would ride it.")
    ] = ()
    bus_cost_per_day: Annotated[float, Parameter("Cost of having one bus.", "money a day", at_least=0)] = 0.0
    transfer_value_per_h: TransferValue = None
    transfer_penalty: Annotated[
        float,
        Parameter("Cost to a rider of each change of bus, besides its wait.", "money", at_least=0, of_demand=True),
    ] = 0.0
    stop_penalty: Annotated[
        float, Parameter("Cost to a rider of each stop that they sit through.", "money", at_least=0, of_demand=True)
    ] = 0.0
    headway_step_min: Annotated[float, Parameter("Every headway is a multiple of this.", "minutes", at_least=1)] = 5.0
    max_headway_min: Annotated[
        float | None, Parameter("The longest headway of any line; by default the whole day.", "minutes", above=0)
    ] = None
    max_transfers: Annotated[int, Parameter("The most changes of bus on one trip.", at_least=0, rounds_down=True)] = 2
    fare: Fare = 0.0
    fare_per_km: FarePerKm = 0.0
    method: Annotated[
        Method,
        Parameter(
            "How routes are grouped. `search` gives a bound, `stepwise` and `genetic` are Lan and Chiou's heuristics, "
            "and `today` keeps each route's `group`."
        ),
    ] = "search"
    seed: Seed = 0
    time_limit_s: TimeLimit = None

    def __post_init__(self) -> None:
        check_parameters(self)
        object.__setattr__(self, "terminals", tuple(sorted(self.terminals, key=lambda town: town.position_km)))
        object.__setattr__(self, "routes", tuple(self.routes))
        object.__setattr__(self, "hubs_km", tuple(sorted(set(self.hubs_km))))
        object.__setattr__(self, "closed_pairs", tuple(map(tuple, self.closed_pairs)))
        if not self.bus_cost_per_km + self.bus_cost_per_day:
            raise ServiceError("Buses cost nothing. Give a `bus_cost_per_km` or a `bus_cost_per_day` above 0.")
        self._check_positions()
        self._check_routes()
        self._check_closed_pairs()

    def _check_positions(self) -> None:
        check_names(self.places, "terminal", MAX_TERMINALS)
        for low, high in pairwise(self.terminals):
            if low.position_km == high.position_km:
                raise ServiceError(
                    f"Terminals {low.name!r} and {high.name!r} are both at {low.position_km:g} km. Merge or move them."
                )
        start_km, end_km = self.terminals[0].position_km, self.terminals[-1].position_km
        for hub_km in self.hubs_km:
            if not start_km < hub_km < end_km:
                raise ServiceError(
                    f"The hub at {hub_km:g} km is off the corridor. Give one between {start_km:g} and {end_km:g} km."
                )

    def _check_routes(self) -> None:
        if self.routes:
            check_names([route.name for route in self.routes], "route", MAX_ROUTES)
        places = self.places
        routes_between = Counter(_ends(route) for route in self.routes)
        for route in self.routes:
            for end in (route.origin, route.destination):
                check_known(end, places, f"a terminal, but route {route.name!r} ends there")
            if route.origin == route.destination or routes_between[_ends(route)] > 1:
                raise ServiceError(
                    f"Route {route.name!r} must join two different terminals that no other route joins. Merge or "
                    "remove it."
                )

    def _check_closed_pairs(self) -> None:
        for pair in self.closed_pairs:
            if len(set(pair)) != 2:
                raise ServiceError(f"`closed_pairs` lists {pair!r}. Give pairs of two different terminals.")
            for end in pair:
                check_known(end, self.places, "a terminal, but `closed_pairs` names it")
        for route in self.routes:
            if _ends(route) in self._closed:
                raise ServiceError(
                    f"Route {route.name!r} joins terminals that are among `closed_pairs`. Remove it and its riders, or "
                    "open the pair."
                )

    @cached_property
    def _closed(self) -> set[frozenset[str]]:
        return set(map(frozenset, self.closed_pairs))

    def serves(self, market: Market) -> bool:
        """Whether both ends are terminals, and the pair is not closed."""
        return super().serves(market) and frozenset(market) not in self._closed

    @property
    def extra_service_columns(self) -> Sequence[str]:
        """The stops sat through, the load factor and the distance. The model has no lateness."""
        return ("stops", "load_factor", "distance_km")

    @property
    def places(self) -> list[str]:
        """The names of the terminals, in order along the freeway."""
        return [town.name for town in self.terminals]

    @property
    def all_direct(self) -> Grouping:
        """The design in which each route that has riders runs direct, at its best headway."""
        return [Group([self.routes[route].name]) for route in self._model.routes_with_riders]

    @property
    def today(self) -> Grouping | None:
        """The groups that the routes' `group` labels form, each as its best network; None if no route has a label."""
        from supply.intercity.groups import best_group

        if self.method != "today" and not any(route.group for route in self.routes):
            return None
        members: dict[str | int, list[int]] = {}  # by label, or by the number of a route that has none
        for route in self._model.routes_with_riders:
            members.setdefault(self.routes[route].group or route, []).append(route)
        return [best_group(self._model, routes) for routes in members.values()]

    @property
    def time_values(self) -> TimeValues:
        """The values of waiting and of transfer time, in money an hour. Riding and walking are not costed."""
        return TimeValues(wait_per_h=self.wait_value_per_h, transfer_per_h=self._transfer_value_per_h)

    @property
    def fare_rules(self) -> FareRules:
        """The fare is given, and has no limits. `fare_per_km` is added to it."""
        return FareRules(self.fare)

    def evaluate(self, design: Grouping) -> Evaluation[Grouping]:
        """Cost any design.

        Args:
            design: The groups. One that gives no headways gets its best.

        Returns:
            The evaluation, whose `costs` are in money a day and whose `welfare` is by the hour. Its tables are
            `groups`, `lines`, `trips` and `cost_by_group`. A line over its capacity or the longest headway is a
            violation, and so is a route with riders but no service.

        Raises:
            ServiceError: A group names an unknown route or hub, forms no network or lacks a line's headway, or a route
                is in two groups.
            InfeasibleError: A group gives no headways, and none on the grid can carry its riders.
        """
        from supply.intercity.accounts import evaluate

        check_type(design, Grouping, "design")
        return evaluate(self._model, design)

    def optimize(self, *, quick: bool = False) -> Optimum[Grouping]:
        """Find the design that costs least, by `method`.

        The search is exact for up to 16 routes that may share buses. Beyond that it is a local search, with a lower
        bound from column generation.

        Args:
            quick: Beyond 16 routes, search briefly and give no bound.

        Returns:
            The best design found, with its cost in money a day. Only the method `search` gives a bound.

        Raises:
            InfeasibleError: A route has more riders than a bus at every step can carry.
            ServiceError: The method is `today`, and the routes with one label form no network.
        """
        from supply.intercity import heuristics, search
        from supply.intercity.groups import best_design, direct_costs
        from supply.intercity.pool import Pool

        model = self._model
        pool = Pool(model.arrays, direct_costs(model), np.array(model.free_routes, np.intp))
        if self.method == "today":
            return Optimum(self.evaluate(self.today or []), None)
        effort = Effort.of(self.time_limit_s, quick)
        if self.method == "search":
            found = search.search(pool, effort, self.seed)
        elif self.method == "stepwise":
            found = search.SearchResult(heuristics.stepwise(pool, effort), bound=None)
        else:
            found = search.SearchResult(heuristics.genetic(pool, effort, self.seed), bound=None)
        return Optimum(self.evaluate(best_design(model, found.groups)), found.bound)

    def retune(self, design: Grouping) -> Grouping:
        """The same networks at their best headways; the design itself if some group has no feasible headways."""
        try:
            return self.evaluate([replace(group, headways_min=None) for group in design]).design
        except InfeasibleError:
            return design

    def neighbours(self, design: Grouping) -> Iterator[Grouping]:
        """The designs with a step in one headway, other hubs for one group, or one route in another group.

        No route moves that is held `direct`, and none at all under the method `today`.
        """
        from supply.intercity.neighbours import neighbours

        check_type(design, Grouping, "design")
        return neighbours(self._model, design, regroup=self.method != "today")

    def admitted(self, design: Grouping) -> Grouping | None:
        """The design as this problem would run it; None if it is not among those that may be chosen."""
        from supply.intercity.enumeration import admitted

        return admitted(self._model, design, regroup=self.method != "today")

    def all_designs(self, most: int) -> Sequence[Grouping] | None:
        """Every design that may be chosen; None if there are more than `most`, or a decision is continuous."""
        from supply.intercity.enumeration import all_designs

        return all_designs(self._model, most, regroup=self.method != "today")

    def with_time_values(self, values: TimeValues) -> Self:
        """The same corridor with those of the values of waiting and of transfer time that are set."""
        given = values.as_fields("wait", "transfer")
        return replace(self, **given)

    def with_fare(self, fare: float) -> Self:
        """Change the fare.

        Args:
            fare: Money for one trip, to which `fare_per_km` is still added.

        Returns:
            The same corridor with that fare.

        Raises:
            ServiceError: The fare is negative.
        """
        return replace(self, fare=fare)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """Replace the riders.

        Args:
            riders_per_h: Riders an hour through the service day, by origin and destination terminal.

        Returns:
            The same corridor with exactly these riders. A pair that no route joins gets one, "ORIGIN-DESTINATION".

        Raises:
            ServiceError: A market does not join two terminals or is closed, or its riders are negative.
        """
        routes = {_ends(route): route for route in self.routes}
        for origin, destination in riders_per_h:
            added = IntercityRoute(f"{origin}-{destination}", origin, destination)
            routes.setdefault(_ends(added), added)

        def with_daily_riders(route: IntercityRoute) -> IntercityRoute:
            forward = self.service_day_h * riders_per_h.get((route.origin, route.destination), 0.0)
            backward = self.service_day_h * riders_per_h.get((route.destination, route.origin), 0.0)
            return replace(route, forward_per_day=forward, backward_per_day=backward)

        return replace(self, routes=[with_daily_riders(route) for route in routes.values()])

    def level_of_service(self, design: Grouping, markets: Sequence[Market]) -> pd.DataFrame:
        """What a design gives the riders of each market.

        Args:
            design: The groups, as for `evaluate`.
            markets: Pairs of an origin and a destination terminal.

        Returns:
            A row for each market, with `walk_min` (always 0), `wait_min`, `transfer_min`, `ride_min`, `transfers`,
            `headway_min`, `fare` in money, `service`, and then `extra_service_columns`. A market with no service has an
            infinite wait.

        Raises:
            ServiceError: A market names an unknown terminal, or the design is one that `evaluate` refuses.
        """
        from supply.intercity.accounts import trip_table
        from supply.intercity.groups import lay_out_design

        check_type(design, Grouping, "design")
        model, places = self._model, self.places
        for name in dict.fromkeys(name for market in markets for name in market):
            check_known(name, places, "a terminal")
        ends = np.array([[places.index(name) for name in market] for market in markets], np.intp).reshape(-1, 2)
        freeway_km = np.ptp(model.arrays.position_km[ends], axis=1)
        local_km = model.arrays.local_km[ends].sum(axis=1)
        served = trip_table(model, lay_out_design(model, design)).set_index(["origin", "destination"])
        if_unserved = {
            "headway_min": np.inf,
            "transfer_min": np.inf,
            "transfers": 0.0,
            "stops": 0.0,
            "load_factor": 0.0,
        }
        trips = served[list(if_unserved)].astype(float).reindex(market_index(tuple(markets))).fillna(if_unserved)
        return service_table(
            markets,
            headway=trips["headway_min"].to_numpy(),
            transfer=trips["transfer_min"].to_numpy(),
            ride=60 * (freeway_km / self.freeway_speed_kmh + local_km / self.local_speed_kmh),
            changes=trips["transfers"].to_numpy(),
            fare=self.fare + self.fare_per_km * (freeway_km + local_km),
            stops=trips["stops"].to_numpy(),
            load_factor=trips["load_factor"].to_numpy(),
            distance_km=freeway_km + local_km,
        )

    @cached_property
    def _model(self) -> CorridorModel:
        def km_cost(speed_kmh: float) -> float:
            """A day's cost of a kilometre of line with a bus each way every hour."""
            return float(2 * (self.bus_cost_per_km * self.service_day_h + self.bus_cost_per_day / speed_kmh))

        ends, riders = route_arrays(self.terminals, self.routes)
        arrays = Corridor(
            position_km=np.array([town.position_km for town in self.terminals], float),
            local_km=np.array([town.local_km for town in self.terminals], float),
            hubs_km=np.array(self.hubs_km, float),
            ends=ends,
            riders=riders,
            wait_value=float(self.wait_value_per_h),
            transfer_value=float(self._transfer_value_per_h),
            transfer_penalty=float(self.transfer_penalty),
            stop_penalty=float(self.stop_penalty),
            freeway_km_cost=km_cost(self.freeway_speed_kmh),
            local_km_cost=km_cost(self.local_speed_kmh),
            capacity=float(self.bus_capacity * self.service_day_h),
            step_h=float(self.headway_step_min / 60),
            max_headway_h=float(min(self.service_day_h, (self.max_headway_min or np.inf) / 60)),
            max_transfers=int(self.max_transfers),
        )
        return CorridorModel(
            arrays=arrays,
            terminals=self.terminals,
            routes=self.routes,
            hubs_km=self.hubs_km,
            service_day_h=self.service_day_h,
            freeway_speed_kmh=self.freeway_speed_kmh,
            local_speed_kmh=self.local_speed_kmh,
            bus_cost_per_km=self.bus_cost_per_km,
            bus_cost_per_day=self.bus_cost_per_day,
        )

    @property
    def _transfer_value_per_h(self) -> float:
        return self.wait_value_per_h if self.transfer_value_per_h is None else self.transfer_value_per_h


def _ends(route: IntercityRoute) -> frozenset[str]:
    return frozenset((route.origin, route.destination))
