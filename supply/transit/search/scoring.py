"""What designs come to against a goal, scored on all the cores."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats
from supply.goals import Goal, Worth
from supply.transit.batches import batches
from supply.transit.model import NetworkModel
from supply.transit.passes import Weights
from supply.transit.search.schedule import Schedule, Scheduler
from supply.transit.search.screening import Screen
from supply.transit.search.space import Design

_ROUNDING = 1e-9  # of the operator's cost, by which rounding may pass the cap
_SCORES_IN_A_SCHEDULE, _SCORES_IN_A_LOADING = 0.1, 5  # by the time that they take


class Score(NamedTuple):
    """The first five are changes from the goal's anchor. Flows are by the hour."""

    gain: float  # in the objective
    riders: float
    saving: float  # travellers', in money
    subsidy: float
    vehicles: float
    peak_vehicles: int  # in the window
    over_peak: float  # vehicles past the limit, or below 0 if within it
    breaches: float  # of bays, headways and capacity, each of which counts 1 or more


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays the same through a search. `max_peak_vehicles` is infinite if there is no limit."""

    model: NetworkModel
    scheduler: Scheduler
    max_peak_vehicles: float
    pool: Executor

    @cached_property
    def capacities(self) -> Floats:
        """By trip of today."""
        return self.model.capacity_by_trip(self.scheduler.space.today)

    @cached_property
    def has_capacity(self) -> bool:
        return bool(np.isfinite(self.capacities).any())


def broken_limits(scheduler: Scheduler, design: Design, schedule: Schedule) -> Mapping[str, int]:
    """In words, the limits on headways and bays that a design breaks, each with by how much."""
    space, broken = scheduler.space, {}
    for route, plan in zip(space.routes, design, strict=True):
        if plan.headway not in route.headways:
            gap_min = max(line.longest_gap_min for line in route.lines)
            broken[f"Route {route.name!r} has a gap of {gap_min:.3g} min, past `max_headway_min`."] = 1
    if any(np.isfinite(hub.bays) for hub in space.hubs):
        for hub, needed in zip(space.hubs, scheduler.bays_needed(schedule), strict=True):
            if needed > hub.bays:
                broken[f"{hub.name!r} needs {needed} bays, and has {hub.bays:g}."] = int(needed - hub.bays)
    return broken


def over_fleet_size(model: NetworkModel, scheduler: Scheduler, schedule: Schedule, max_peak_vehicles: float) -> float:
    """The vehicles that the whole day takes beyond today's, and beyond what the limit adds to the window's peak.

    Without this, a design could keep the limit by needing more vehicles just after the window.
    """
    allowed = max(max_peak_vehicles - model.fleet(scheduler.space.today).peak_vehicles, 0)
    return max(schedule.fleet_size - scheduler.todays_fleet_size - allowed, 0)


class Scorer:
    """It remembers every score. Loads are slow to find, so capacity counts only in `with_loads`.

    Args:
        setting: The network and its limits.
        goal: The objective, near the anchor.
        anchor: The design at which the goal was taken.
        count: Told of the work done, in scores.

    Attributes:
        room: By how much the subsidy may rise from the anchor's, in money an hour.
        work: That of one score.
    """

    def __init__(self, setting: Setting, goal: Goal, anchor: Design, count: Callable[[float], None]) -> None:
        model, scheduler = setting.model, setting.scheduler
        self.setting, self.goal, self.anchor, self._count = setting, goal, anchor, count
        self._layout = model.router(scheduler.space.today).graph.layout
        self._weights, self._ends = Weights.of(model.routing), model.ends(goal.markets)
        self._screen = Screen(self._layout, self._weights, *self._ends)
        schedule, today = scheduler.schedule(anchor), scheduler.schedule(scheduler.space.as_today)
        graph = scheduler.graph(schedule, self._layout)[0]
        self._anchor_min = self._screen.costs_min(graph)
        self._anchor_revenue = float(goal.response.riders_per_h @ goal.response.paid)
        fleet, (added, added_peak) = model.fleet(scheduler.space.today), scheduler.surcharge
        self._peak_beyond_rule = fleet.peak_vehicles + added_peak - today.duties.peak_vehicles(model.routing.window)
        self._vehicles_beyond_rule = fleet.vehicles + added - self._seconds(today) / model.routing.window.length_s
        self._anchor_totals = self._totals(schedule)
        if anchor == scheduler.space.as_today:  # every other design bears the surcharge
            self._anchor_totals[0] -= added
        grace = _ROUNDING * model.vehicle_cost_per_h * fleet.vehicles
        self.room = goal.max_subsidy_per_h - goal.subsidy_per_h + grace
        self.work = self._screen.work(graph)
        self.known: dict[Design, Score] = {}
        self._overloads: dict[Design, float] = {}

    def scores(self, designs: Iterable[Design]) -> dict[Design, Score]:
        wanted = list(dict.fromkeys(designs))
        new = [design for design in wanted if design not in self.known]
        self.known.update(zip(new, self.setting.pool.map(self._score, new), strict=True))
        self._count(len(new))
        return {design: self.known[design] for design in wanted}

    def score(self, design: Design) -> Score:
        return self.scores([design])[design]

    def vehicles(self, designs: Sequence[Design]) -> list[float]:
        """Their `vehicles` alone, which are far quicker to find."""

        def added(design: Design) -> float:
            if design in self.known:
                return self.known[design].vehicles
            return float(self._totals(self.setting.scheduler.schedule(design))[0] - self._anchor_totals[0])

        self._count(_SCORES_IN_A_SCHEDULE * sum(design not in self.known for design in designs))
        return list(self.setting.pool.map(added, designs))

    def with_loads(self, design: Design) -> Score:
        score = self.score(design)
        if not self.setting.has_capacity:
            return score
        if design not in self._overloads:
            self._overloads[design] = self._overload(design)
            self._count(_SCORES_IN_A_LOADING)
        return score._replace(breaches=score.breaches + self._overloads[design])

    def with_room(self, room: float) -> "Scorer":
        """The same, with another cap. It shares what is known."""
        other = copy(self)
        other.room = room
        return other

    def for_travellers(self) -> "Scorer":
        """The same, but with travellers' gain for its objective, and with no limit on the peak fleet."""
        setting = replace(self.setting, max_peak_vehicles=math.inf)
        return Scorer(setting, replace(self.goal, worth=Worth(saving=1.0)), self.anchor, self._count)

    def _totals(self, schedule: Schedule) -> Floats:
        """The vehicles, as `supply.transit.fleet` counts them, and but for a constant the buses' kilometres an hour."""
        window, turns = self.setting.model.routing.window, schedule.turns
        vehicles = self._vehicles_beyond_rule + self._seconds(schedule) / window.length_s
        running = window.overlap_s(turns.starts_s, turns.ends_s).sum() / window.length_s
        km = self.setting.scheduler.bus_km[schedule.copied].sum()
        return np.array([max(vehicles, running), 3600 * km / window.length_s])

    @staticmethod
    def _seconds(schedule: Schedule) -> float:
        return float((schedule.duties.ends_s - schedule.duties.starts_s).sum())

    def _added_min(self, costs_min: Floats) -> Floats:
        is_served = np.isfinite(self._anchor_min)
        return np.subtract(costs_min, self._anchor_min, out=np.zeros(len(costs_min)), where=is_served)

    def _score(self, design: Design) -> Score:
        model, scheduler, response = self.setting.model, self.setting.scheduler, self.goal.response
        schedule = scheduler.schedule(design)
        costs_min = self._screen.costs_min(scheduler.graph(schedule, self._layout)[0])
        riders, savings = response.to(self._added_min(costs_min))
        added_riders, saving = float(riders.sum() - response.riders_per_h.sum()), float(savings.sum())
        revenue = float((riders * response.paid).sum()) - self._anchor_revenue
        vehicles, bus_km = (self._totals(schedule) - self._anchor_totals).tolist()
        gain = np.dot(self.goal.worth, (saving, added_riders, revenue, vehicles, bus_km))

        peak = schedule.duties.peak_vehicles(model.routing.window) + self._peak_beyond_rule
        breaches = sum(broken_limits(scheduler, design, schedule).values())
        subsidy = model.vehicle_cost_per_h * vehicles - revenue
        return Score(
            float(gain), added_riders, saving, subsidy, vehicles, peak, self._over_peak(schedule, peak), breaches
        )

    def _over_peak(self, schedule: Schedule, peak: int) -> float:
        """The time spent past the limit counts too, to lead a search back."""
        if math.isinf(limit := self.setting.max_peak_vehicles):
            return -math.inf
        duties, window = schedule.duties, self.setting.model.routing.window
        if peak <= limit:
            return over_fleet_size(self.setting.model, self.setting.scheduler, schedule, limit) or peak - limit
        moments_s = np.arange(*window, 60)
        begun, ended = (np.searchsorted(np.sort(each), moments_s, "right") for each in (duties.starts_s, duties.ends_s))
        return peak - limit + float((begun - ended + self._peak_beyond_rule - limit).clip(0).mean())

    def _overload(self, design: Design) -> float:
        """Over the trips that are over capacity, the sum of their load factors."""
        setting, schedule = self.setting, self.setting.scheduler.schedule(design)
        graph, trip_of_hop = setting.scheduler.graph(schedule, self._layout)
        riders = np.zeros((self._layout.zone_count, self._layout.zone_count))
        riders[self._ends] = self.goal.response.to(self._added_min(self._screen.costs_min(graph)))[0]
        riders *= setting.model.routing.window.length_s / 3600
        aboard, one_route = np.zeros(len(graph.call)), np.zeros(len(graph.call), np.intp)
        for batch in batches(graph, self._weights, np.flatnonzero(riders.any(axis=0))):
            aboard += batch.flows(riders[:, batch.destinations], one_route, 1).aboard
        highest = np.zeros(len(schedule.copied))
        np.maximum.at(highest, trip_of_hop, aboard)
        factors = highest / setting.capacities[schedule.copied]
        return float(factors[factors > 1].sum())
