"""An intercity corridor as a service problem."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np
import pandas as pd

from supply.errors import (
    InfeasibleError,
    ServiceError,
    check_known,
    check_names,
    check_numbers,
    check_type,
    check_types,
)
from supply.intercity.parts import Group, IntercityRoute, Town
from supply.protocol import Market, ResponsiveProblem, TimeValues, market_index, service_table
from supply.results import Evaluation, Optimum
from supply.search.effort import Effort

if TYPE_CHECKING:
    from supply.intercity.networks import Corridor

Method = Literal["search", "stepwise", "genetic", "today"]
Grouping = Sequence[Group]

MAX_TERMINALS = 60
MAX_ROUTES = 500


@dataclass(frozen=True)
class Intercity(ResponsiveProblem[Grouping]):
    """Choose which routes share buses, in which kind of network and at which headways, for the least cost a day.

    A design is a sequence of `Group`. A route that is in none has no service, and must have no riders.

    Attributes:
        hubs_km: Rest areas on the freeway at which riders may change.
        transfer_penalty: For each change of bus; `stop_penalty` is for each stop that a rider sits through.
        method: "stepwise" and "genetic" are the paper's. "today" keeps each route's `group`.
    """

    terminals: Sequence[Town]
    routes: Sequence[IntercityRoute]
    _: KW_ONLY
    service_day_h: float
    wait_value_per_h: float
    bus_cost_per_km: float
    freeway_speed_kmh: float
    local_speed_kmh: float
    bus_capacity: float
    hubs_km: Sequence[float] = ()
    bus_cost_per_day: float = 0.0
    transfer_value_per_h: float | None = None
    transfer_penalty: float = 0.0
    stop_penalty: float = 0.0
    headway_step_min: float = 5.0
    max_headway_min: float | None = None
    max_transfers: int = 2
    fare: float = 0.0
    fare_per_km: float = 0.0
    method: Method = "search"
    seed: int = 0
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        check_types(self)
        towns = tuple(sorted(self.terminals, key=lambda town: town.position_km))
        self.__dict__.update(terminals=towns, routes=tuple(self.routes), hubs_km=tuple(sorted(set(self.hubs_km))))
        positive = ["service_day_h", "wait_value_per_h", "freeway_speed_kmh", "local_speed_kmh", "bus_capacity"]
        positive += ["headway_step_min", "max_headway_min", "time_limit_s"]
        others = [name for name, value in vars(self).items() if isinstance(value, int | float)]
        check_numbers(self, "", positive=positive, non_negative=others)
        check_known(self.method, get_args(Method), "a choice for `method`")
        check_names(self.places, "terminal", MAX_TERMINALS)
        if self.routes:
            check_names([route.name for route in self.routes], "route", MAX_ROUTES)
        if self.service_day_h > 24 or self.headway_step_min < 1 or not self.bus_cost_per_km + self.bus_cost_per_day:
            raise ServiceError("Give a day of at most 24 hours, a step of 1 minute or more, and a bus cost above 0.")
        for low, high in pairwise(towns):
            if not low.position_km < high.position_km:
                raise ServiceError(
                    f"Terminals {low.name!r} and {high.name!r} are both at {low.position_km:g} km. Merge or move them."
                )
        for hub in self.hubs_km:
            if not towns[0].position_km < hub < towns[-1].position_km:
                raise ServiceError(
                    f"The hub at {hub:g} km is off the corridor. Give one between {towns[0].position_km:g} and "
                    f"{towns[-1].position_km:g} km."
                )
        joining = Counter(frozenset((route.origin, route.destination)) for route in self.routes)
        for route in self.routes:
            for end in (route.origin, route.destination):
                check_known(end, self.places, f"a terminal, but route {route.name!r} ends there")
            if route.origin == route.destination or joining[frozenset((route.origin, route.destination))] > 1:
                raise ServiceError(
                    f"Route {route.name!r} must join two different terminals that no other route joins. Merge or "
                    "remove it."
                )

    @property
    def places(self) -> list[str]:
        return [town.name for town in self.terminals]

    @cached_property
    def corridor(self) -> "Corridor":
        from supply.intercity.networks import Corridor

        ends = np.array(
            [[self.places.index(r.origin), self.places.index(r.destination)] for r in self.routes], np.intp
        ).reshape(-1, 2)
        riders = np.array([[r.forward_per_day, r.backward_per_day] for r in self.routes], dtype=float).reshape(-1, 2)
        day, waiting = self.service_day_h, self.wait_value_per_h
        rates = [
            waiting,
            waiting if self.transfer_value_per_h is None else self.transfer_value_per_h,
            self.transfer_penalty,
            self.stop_penalty,
        ]
        rates += [
            2 * (self.bus_cost_per_km * day + self.bus_cost_per_day / speed)
            for speed in (self.freeway_speed_kmh, self.local_speed_kmh)
        ]
        rates += [self.bus_capacity * day, self.headway_step_min / 60, min(day, (self.max_headway_min or np.inf) / 60)]
        arrays: list[Any] = [
            np.array([getattr(town, name) for town in self.terminals], float) for name in ("position_km", "local_km")
        ]
        arrays += [
            np.array(self.hubs_km, float),
            np.sort(ends),
            np.where(ends[:, :1] < ends[:, 1:], riders, riders[:, ::-1]).copy(),
        ]
        return Corridor._make([*arrays, *map(float, rates), int(self.max_transfers)])

    @property
    def in_use(self) -> list[int]:
        return [index for index, route in enumerate(self.routes) if route.forward_per_day + route.backward_per_day > 0]

    @property
    def all_direct(self) -> Grouping:
        return [Group([self.routes[index].name]) for index in self.in_use]

    @property
    def today(self) -> Grouping | None:
        """The routes' own groups, each as its best network; None if no route names one."""
        from supply.intercity.accounts import best_group

        groups: dict[object, list[int]] = {}
        for index in self.in_use:
            groups.setdefault(self.routes[index].group or index, []).append(index)
        known = self.method == "today" or any(route.group for route in self.routes)
        return [best_group(self, members) for members in groups.values()] if known else None

    def evaluate(self, design: Grouping) -> Evaluation[Grouping]:
        """Here `costs` are by the day."""
        from supply.intercity.accounts import evaluate

        check_type(design, Grouping, "design")
        return evaluate(self, design)

    def optimize(self, *, quick: bool = False) -> Optimum[Grouping]:
        """Exact up to 16 routes that may share buses; beyond that, a local search and a bound."""
        from supply.intercity import heuristics, search
        from supply.intercity.accounts import best_group, direct_costs
        from supply.intercity.pool import Pool

        direct, effort, bound = direct_costs(self), Effort.of(self.time_limit_s, quick), None
        if self.method == "today":
            return Optimum(self.evaluate(self.today or []), None)
        pool = Pool(self.corridor, direct, np.array([i for i in self.in_use if not self.routes[i].direct], np.intp))
        if self.method == "search":
            sets, bound = search.search(pool, effort, self.seed)
        elif self.method == "stepwise":
            sets = heuristics.stepwise(pool, effort)
        else:
            sets = heuristics.genetic(pool, effort, self.seed)
        alone = [[index] for index in sorted(set(self.in_use).difference(*sets))]
        return Optimum(
            self.evaluate([best_group(self, members) for members in sorted(map(sorted, sets)) + alone]), bound
        )

    def retune(self, design: Grouping) -> Grouping:
        """The same networks at their best headways."""
        try:
            return self.evaluate([replace(group, headways_min=None) for group in design]).design
        except InfeasibleError:
            return design

    def with_time_values(self, values: TimeValues) -> Self:
        return replace(self, **values.as_fields("wait", "transfer"))

    def with_fare(self, fare: float) -> Self:
        return replace(self, fare=fare)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """Markets that no route joins get one."""
        routes = {frozenset((route.origin, route.destination)): route for route in self.routes}
        for origin, destination in riders_per_h:
            routes.setdefault(
                frozenset((origin, destination)), IntercityRoute(f"{origin}-{destination}", origin, destination)
            )

        def daily(origin: str, destination: str) -> float:
            return self.service_day_h * riders_per_h.get((origin, destination), 0.0)

        return replace(self, routes=[
            replace(r, forward_per_day=daily(r.origin, r.destination), backward_per_day=daily(r.destination, r.origin))
            for r in routes.values()
        ])  # fmt: skip

    def level_of_service(self, design: Grouping, markets: Sequence[Market]) -> pd.DataFrame:
        trips = self.evaluate(design).tables["trips"].reindex(market_index(tuple(markets)))
        ends = np.array([[self.places.index(name) for name in market] for market in markets])
        freeway, local = np.ptp(self.corridor.position[ends], axis=1), self.corridor.local[ends].sum(axis=1)
        return service_table(
            markets,
            headway=trips["headway_min"].astype(float).fillna(np.inf).to_numpy(),
            transfer=trips["transfer_min"].astype(float).fillna(np.inf).to_numpy(),
            ride=60 * (freeway / self.freeway_speed_kmh + local / self.local_speed_kmh),
            changes=trips["transfers"].astype(float).fillna(0).to_numpy(),
            fare=self.fare + self.fare_per_km * (freeway + local),
        )
