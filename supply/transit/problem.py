"""A whole transit network as a service problem."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd

from supply.clock import minutes_after_midnight
from supply.errors import InfeasibleError, ServiceError, check_type
from supply.goals import Goal
from supply.markets import Market
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import FareRules, ResponsiveProblem, TimeValues
from supply.results import Evaluation, Optimum
from supply.transfers.lateness import Lateness, NormalLateness
from supply.transit.blocks import BlockingRule
from supply.transit.edits import NewRoute, RouteEdit, edited
from supply.transit.model import Crowding, NetworkModel, zones_of
from supply.transit.routing import Routing
from supply.transit.search.limits import Limits
from supply.transit.search.parameters import SearchParameters
from supply.transit.search.run import Options, Search
from supply.transit.search.schedule import Scheduler
from supply.transit.search.space import Space
from supply.transit.timetable import SECONDS_PER_DAY, NetworkTimetable, TimeWindow

_WEIGHTED_USES = ("walk", "wait", "transfer")
_MOST_EDITS_KEPT = 50  # more than a study has policies
_WEIGHT_DECIMALS = 4  # a model's values of time are finite differences, whose noise must not move a journey


def _weight(what: str, **limits: float) -> Parameter:
    meaning = f"What a minute of {what} counts for against one aboard. By default it is the demand model's, or else 2."
    return Parameter(meaning, at_most=10, of_demand=True, **limits)  # type: ignore[arg-type]


@documented
@dataclass(frozen=True, eq=False, repr=False)
class TransitNetwork(SearchParameters, ResponsiveProblem[NetworkTimetable]):
    """An agency's timetable as it is, with the journeys that it offers between zones and the vehicles that it needs.

    A traveller takes the journey of least generalised cost, in minutes aboard:

        ride + walk weight * walks + wait weight * first wait + transfer weight * later waits + penalty * changes

    A pair's `cost_min` is a logsum of that over the times of setting out. The objective is the operator's cost plus
    riders' `cost_min` at the value of riding. Walks are in straight lines, and fares do not affect the path.

    With `method="search"`, it chooses each route's headway, departures and slack at hubs in the window.

    Raises:
        ServiceError: A field is out of range, a zone has no place, or an edit names no route.
    """

    timetable: Annotated[NetworkTimetable, Parameter("The day's trips, from `modeshift.read_gtfs`.")]
    zones: Annotated[Any, Parameter("A data frame by zone, with `lat`, `lon` and any other columns, such as `jobs`.")]
    trips: Annotated[
        Mapping[Market, float], Parameter("Riders by origin and destination.", "per hour", of_demand=True)
    ] = field(default_factory=dict)
    _: KW_ONLY
    vehicle_cost_per_h: Annotated[float, Parameter("Cost of one vehicle in service.", "money an hour", above=0)]
    start: Annotated[str, Parameter("When the window opens in which travellers want to set out, as HH:MM.")] = "07:00"
    end: Annotated[str, Parameter("When that window closes, which may be past 24:00.")] = "10:00"
    fare: Annotated[
        float | Literal["feed"], Parameter('Fare for one journey, or "feed" for the feed\'s own fares.', "money")
    ] = 0.0
    method: Annotated[
        Literal["today", "search"], Parameter("Whether the timetable is taken as it is, with any edits, or redesigned.")
    ] = "today"
    routes: Annotated[Mapping[str, RouteEdit], Parameter("Changes to routes, by name or id.")] = field(
        default_factory=dict
    )
    new_routes: Annotated[Mapping[str, NewRoute], Parameter("Routes to add, by name.")] = field(default_factory=dict)
    walk_speed_kmh: Annotated[float, Parameter("Speed of walking.", "km/h", above=0, at_most=30)] = 4.8
    walk_detour: Annotated[float, Parameter("A walk's length over the straight line.", at_least=1, at_most=3)] = 1.25
    max_walk_km: Annotated[
        float, Parameter("Longest straight line between a zone and a stop.", "kilometres", above=0, at_most=10)
    ] = 0.8
    max_transfer_walk_km: Annotated[
        float, Parameter("Longest straight line between two stops.", "kilometres", at_least=0, at_most=2)
    ] = 0.25
    min_transfer_min: Annotated[
        float, Parameter("A change needs this or its walk, whichever is longer.", "minutes", at_least=0)
    ] = 2.0
    walk_weight: Annotated[float | None, _weight("walking", at_least=0)] = None
    wait_weight: Annotated[float | None, _weight("waiting for the first vehicle", above=0)] = None
    transfer_weight: Annotated[float | None, _weight("waiting for a later vehicle", at_least=0)] = None
    transfer_penalty_min: Annotated[
        float, Parameter("What each change costs besides its time.", "minutes", at_least=0, of_demand=True)
    ] = 5.0
    departure_sensitivity_per_min: Annotated[
        float,
        Parameter("How keenly riders set out at the best times.", "per minute", above=0, at_most=0.25, of_demand=True),
    ] = 0.025
    ride_value_per_h: Annotated[
        float, Parameter("Value of time spent aboard.", "money an hour", above=0, of_demand=True)
    ] = 10.0
    horizon_min: Annotated[
        float,
        Parameter("How long after the window a vehicle may still be boarded.", "minutes", at_least=0, at_most=720),
    ] = 180.0
    arrival_sd_min: Annotated[
        float, Parameter("Standard deviation of arrivals about the timetable.", "minutes", at_least=0, at_most=20)
    ] = 2.0
    lateness: Annotated[Mapping[str, Lateness], Parameter("By route, in place of `arrival_sd_min`.")] = field(
        default_factory=dict
    )
    capacity: Annotated[float | None, Parameter("Riders that one vehicle holds.", above=0)] = None
    capacities: Annotated[Mapping[str, float], Parameter("By route, in place of `capacity`.")] = field(
        default_factory=dict
    )
    crowding_weight: Annotated[
        float,
        Parameter(
            "The share by which a minute feels longer on a full vehicle. It grows with the square of the load.",
            at_least=0,
            at_most=10,
            of_demand=True,
        ),
    ] = 0.0
    crowding_gap: Annotated[
        float, Parameter("The relative gap to which crowding is solved.", at_least=1e-6, at_most=0.1)
    ] = 1e-3
    min_layover_min: Annotated[
        float, Parameter("Least time between two trips of a block that we chain.", "minutes", at_least=0, at_most=30)
    ] = 0.0
    deadhead_speed_kmh: Annotated[
        float, Parameter("Speed of an empty run between two trips, along the straight line.", "km/h", above=0)
    ] = 25.0
    model_weights: Annotated[
        Mapping[str, float], Parameter("The weights that a demand model implies; `with_time_values` sets them.")
    ] = field(default_factory=dict)
    reference: Annotated[
        NetworkTimetable | None,
        Parameter("The timetable whose blocks give today's vehicles, if it is another; an appraisal sets the base's."),
    ] = None

    base: Annotated[
        Any, Parameter('The model and the timetable that a limit of "today" refers to; an appraisal sets the base\'s.')
    ] = None

    def __post_init__(self) -> None:
        check_parameters(self)
        self.check_limits()
        if self.fare != "feed" and not Parameter("", at_least=0).allows(self.fare):
            raise ServiceError(f'`fare` is {self.fare!r}. Give a number of 0 or more, or "feed".')
        object.__setattr__(self, "zones", zones_of(self.zones))
        if self.crowding_weight and not (self.capacity or self.capacities):
            raise ServiceError("`crowding_weight` needs the vehicles' `capacity`. Give it.")
        _ = self.today, self.model  # making them is the check of the edits, the window and the trips
        if self.searches:
            _ = self.limits

    @cached_property
    def window(self) -> TimeWindow:
        window = TimeWindow(_seconds(self.start), _seconds(self.end))
        if not 0 < window.length_s <= SECONDS_PER_DAY:
            raise ServiceError(f"The window runs from {self.start} to {self.end}. For 1 a.m. next day, write 25:00.")
        return window

    @cached_property
    def today(self) -> NetworkTimetable:
        """The timetable, with any edits."""
        key = repr((self.routes, self.new_routes, self.window))
        make = partial(edited, self.timetable, self.routes, self.new_routes, self.window)
        return self.timetable.remembered("edits", key, make, _MOST_EDITS_KEPT)

    @cached_property
    def model(self) -> NetworkModel:
        """The network as plain data, for the modules that cost it."""
        given = {each.name: getattr(self, each.name) for each in fields(Routing) if hasattr(self, each.name)}
        for name in (f"{use}_weight" for use in _WEIGHTED_USES):
            if given[name] is None:
                given[name] = self.model_weights.get(name, getattr(Routing, name))
        given["lateness"] = NormalLateness(self.arrival_sd_min)
        return NetworkModel(
            reference=self.reference or self.timetable,
            zones=self.zones,
            trips=self.trips,
            routing=Routing(**given, lateness_by_route=tuple(self._by_route_id(self.lateness).items())),
            blocking=BlockingRule(self.min_layover_min, self.deadhead_speed_kmh),
            crowding=Crowding(
                self.capacity or math.inf, self._by_route_id(self.capacities), self.crowding_weight, self.crowding_gap
            ),
            vehicle_cost_per_h=self.vehicle_cost_per_h,
            ride_value_per_h=self.ride_value_per_h,
            fare=None if self.fare == "feed" else self.fare,
        )

    @cached_property
    def limits(self) -> Limits:
        """Those of a search, with the timetables among which it chooses."""
        held = frozenset(self.timetable.route_id(name) for name, edit in self.routes.items() if edit.held)
        rules, blocking, routing = self.rules(held), self.model.blocking, self.model.routing

        def make() -> Scheduler:
            space = Space(self.today, self.window, rules, routing.max_transfer_walk_km)
            return Scheduler(space, blocking, routing, self.model.reference)

        base, key = self.base or (self.model, self.today), (rules, blocking, routing, self.model.reference)
        return Limits(self.model, self.today.remembered("scheduler", key, make), self, base)

    @property
    def searches(self) -> bool:
        """Whether it redesigns the timetable."""
        return self.method == "search"

    @property
    def subsidy_cap(self) -> float | Literal["today"] | None:
        """`max_subsidy_per_h`."""
        return self.max_subsidy_per_h

    def _by_route_id(self, by_name: Mapping[str, Any]) -> dict[str, Any]:
        return {name if name in self.new_routes else self.timetable.route_id(name): by_name[name] for name in by_name}

    @property
    def places(self) -> list[str]:
        """Where a market may start or end: the zones."""
        return list(self.zones.names)

    @property
    def extra_service_columns(self) -> Sequence[str]:
        """The generalised cost, and the distance in a straight line."""
        return ("cost_min", "distance_km")

    @property
    def weighted_columns(self) -> Mapping[str, Mapping[str, float]]:
        """`cost_min` is a weighted sum of the times and the transfers."""
        return {"cost_min": self.model.routing.weights}

    @property
    def time_values(self) -> TimeValues:
        """The value of riding, and the others in proportion to their weights."""
        by_column = {name: self.ride_value_per_h * weight for name, weight in self.model.routing.weights.items()}
        values: dict[str, Any] = {f"{use}_per_h": by_column[f"{use}_min"] for use in ("ride", *_WEIGHTED_USES)}
        return TimeValues(**values, per_transfer=by_column["transfers"] / 60)

    @property
    def fare_rules(self) -> FareRules:
        """The fare is given. For the feed's own fares it is the cheapest of them."""
        return FareRules(float(self.timetable.fares["price"].min()) if self.fare == "feed" else self.fare)

    def serves(self, market: Market) -> bool:
        """Whether it joins two different zones. If no journey does, the level of service says so."""
        origin, destination = market
        return origin != destination and origin in self.zones.rows and destination in self.zones.rows

    def evaluate(self, design: NetworkTimetable) -> Evaluation[NetworkTimetable]:
        """Cost a timetable for the riders on pairs that have a journey.

        Args:
            design: The timetable, such as `today`.

        Returns:
            Its costs in money an hour, and the tables "routes", "stops", "trips", "transfers", "zones" and "skims".

        Raises:
            ServiceError: The network is beyond a limit of size.
        """
        check_type(design, NetworkTimetable, "design")
        evaluation = self.model.evaluate(design)
        if not self.searches:
            return evaluation
        return replace(evaluation, violations=(*evaluation.violations, *self.limits.violations(design)))

    def optimize(self, *, quick: bool = False) -> Optimum[NetworkTimetable]:
        """Cost the timetable as it is, with any edits; or with `method="search"`, find one that costs less.

        Args:
            quick: Whether a search is kept short, and only describes its design.

        Returns:
            The design, with any warnings of zones and riders that have no service. A search adds the tables "design",
            "blocks", "hubs", "changes", "frontier", "one_more_vehicle", "shoulders" and perhaps "holdout". There is a
            bound only if it tried every design. It is never worse than `today`, if that keeps the limits.

        Raises:
            InfeasibleError: The search found no timetable within the limits.
        """
        if self.searches:
            return self.search(quick=quick)
        return Optimum(self.evaluate(self.today), None, warnings=tuple(self.model.cautions(self.today)))

    def search(
        self,
        goal_at: Callable[[NetworkTimetable], Goal] | None = None,
        *,
        start: NetworkTimetable | None = None,
        progress: Callable[[str], None] | None = None,
        quick: bool = False,
    ) -> Optimum[NetworkTimetable]:
        """As `SearchesItself` has it. Ctrl-C ends it with the best design so far."""
        limits, cautions = self.limits, list(self.model.cautions(self.today))
        if goal_at is None and not self.evaluate(self.today).riders_per_h:
            raise ServiceError("A search needs riders to design for. Give `trips` on pairs that have a journey.")
        options = Options(limits.max_peak_vehicles, self.smoothing_km, self.holdout_share, self.time_limit_s)
        judge = goal_at or (lambda timetable: limits.least_cost_goal(self.evaluate(timetable)))
        search = Search(self.model, limits.scheduler, options, judge, progress or (lambda _: None))
        outcome = search.run(limits.design_of(start or self.today) or limits.scheduler.space.as_today, quick=quick)
        evaluation = self.evaluate(outcome.best.timetable)
        if goal_at is None and not outcome.best.goal.feasible:
            extent = "all were tried" if outcome.is_proven else "not all could be tried"
            raise InfeasibleError(
                f"No timetable was found within the limits, and {extent}. Of the nearest: "
                f"{' '.join(evaluation.violations)} Ease the limits."
            )
        is_exact = goal_at is None and not self.crowding_weight
        bound = evaluation.objective if outcome.is_proven and is_exact else None
        return Optimum(evaluation, bound, outcome.tables, (*cautions, *outcome.warnings))

    def level_of_service(self, design: NetworkTimetable, markets: Sequence[Market]) -> pd.DataFrame:
        """Work out what one journey takes and costs in each market.

        Args:
            design: The timetable.
            markets: Pairs of zones.

        Returns:
            A row for each, with the standard columns, `cost_min` and `distance_km`. Times are riders' means, but for
            `wait_min`, which makes their weighted sum `cost_min`. `headway_min` is twice that. A pair with no journey
            has an infinite wait.

        Raises:
            ServiceError: A zone is unknown, or the feed has no fare for a journey.
        """
        check_type(design, NetworkTimetable, "design")
        return self.model.level_of_service(design, markets)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """Make the problem of serving exactly these riders.

        Args:
            riders_per_h: Trips an hour by the zones of origin and destination.

        Returns:
            A copy in which they replace `trips`.

        Raises:
            ServiceError: A zone is unknown, or a flow is negative.
        """
        return replace(self, trips=riders_per_h)

    def with_fare(self, fare: float) -> Self:
        """Make the same network with one fare for every journey.

        Args:
            fare: Money for one journey.

        Returns:
            The copy.

        Raises:
            ServiceError: The fare is negative.
        """
        return replace(self, fare=fare)

    def with_time_values(self, values: TimeValues) -> Self:
        """Make the same network with this value of riding, and with the weights that the other values imply."""
        if not values.ride_per_h:
            return self
        ratios = {f"{use}_weight": (values.by_use[use] or 0.0) / values.ride_per_h for use in _WEIGHTED_USES}
        weights = {name: float(np.round(ratio, _WEIGHT_DECIMALS)) for name, ratio in ratios.items() if ratio > 0}
        return replace(self, ride_value_per_h=values.ride_per_h, model_weights={**self.model_weights, **weights})

    def without_subsidy_cap(self) -> Self:
        """Make the same network with no `max_subsidy_per_h`."""
        return replace(self, max_subsidy_per_h=None)

    def set_against(self, base: Self) -> Self:
        """Make the same network with its vehicles counted from the base's, even if it has another feed."""
        return replace(self, reference=base.reference or base.timetable, base=(base.model, base.today))

    def neighbours(self, design: NetworkTimetable) -> Iterator[NetworkTimetable]:
        """List no designs, as the timetable is held, or else `search` finds them."""
        return iter(())

    def admitted(self, design: NetworkTimetable) -> NetworkTimetable | None:
        """The design if it is `today`, or one among which a search chooses; otherwise None."""
        return design if design is self.today or (self.searches and self.limits.design_of(design)) else None

    def all_designs(self, most: int) -> Sequence[NetworkTimetable] | None:
        """Only `today`; or None, for a search."""
        return [self.today] if most and not self.searches else None

    def __repr__(self) -> str:
        return f"TransitNetwork({self.today!r}, {len(self.zones):,} zones, {self.start} to {self.end})"


def _seconds(time: str) -> float:
    return float(round(60 * minutes_after_midnight(str(time), ServiceError)))
