"""The limits of a search, as they bear on one timetable, and the goal of serving given riders."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from supply.goals import Goal, Response, Worth
from supply.results import Evaluation
from supply.transit.fleet import Fleet
from supply.transit.model import NetworkModel
from supply.transit.search.parameters import SearchParameters
from supply.transit.search.schedule import Scheduler
from supply.transit.search.scoring import broken_limits, over_fleet_size
from supply.transit.search.space import Design
from supply.transit.timetable import NetworkTimetable

_ROUNDING = 1e-7  # of the operator's cost


@dataclass(frozen=True, eq=False)
class Limits:
    model: NetworkModel
    scheduler: Scheduler
    stated: SearchParameters
    base: tuple[NetworkModel, NetworkTimetable]  # what a limit of "today" refers to

    @property
    def todays_fleet(self) -> Fleet:
        model, timetable = self.base
        return model.fleet(timetable)

    @cached_property
    def max_peak_vehicles(self) -> float:
        if self.stated.max_peak_vehicles == "today":
            return self.todays_fleet.peak_vehicles
        return math.floor(self.stated.max_peak_vehicles) if self.stated.max_peak_vehicles else math.inf

    @cached_property
    def max_subsidy_per_h(self) -> float:
        if self.stated.max_subsidy_per_h == "today":
            return _subsidy_per_h(*self.base)
        return math.inf if self.stated.max_subsidy_per_h is None else self.stated.max_subsidy_per_h

    def design_of(self, timetable: NetworkTimetable) -> Design | None:
        """Its plans, if it is today's or came from a search with the same routes."""
        space = self.scheduler.space
        if timetable is space.today:
            return space.as_today
        searched = timetable.searched
        return searched.plans if searched and searched.today is space.today and searched.rules == space.rules else None

    def violations(self, timetable: NetworkTimetable) -> Iterator[str]:
        model, fleet = self.model, self.model.fleet(timetable)
        if fleet.peak_vehicles > self.max_peak_vehicles:
            yield f"It takes {fleet.peak_vehicles} vehicles at once, past the limit of {self.max_peak_vehicles}."
        if math.isfinite(cap := self.max_subsidy_per_h):
            subsidy = _subsidy_per_h(model, timetable)
            if subsidy > cap + _ROUNDING * model.vehicle_cost_per_h * fleet.vehicles:
                yield f"It needs a subsidy of {subsidy:,.2f} an hour, and `max_subsidy_per_h` is {cap:,.2f}."
        if (design := self.design_of(timetable)) is not None:
            schedule = self.scheduler.schedule(design)
            yield from broken_limits(self.scheduler, design, schedule)
            if over := over_fleet_size(model, self.scheduler, schedule, self.max_peak_vehicles):
                yield f"Its blocks for the whole day take {over:g} more vehicles than `max_peak_vehicles` allows."
        if full := model.trips_over_capacity(timetable):
            yield f"{full:,} trips carry more than their capacity."

    def least_cost_goal(self, evaluation: Evaluation[NetworkTimetable]) -> Goal:
        """To serve the given riders at least cost. A design that leaves some of them without a journey is no answer."""
        model, timetable = self.model, evaluation.design
        riders, fares = model.riders_and_fares(timetable)
        is_served_today = model.riders_and_fares(self.scheduler.space.today)[0] > 0
        none, value_per_min = np.zeros(len(riders)), np.full(len(riders), model.ride_value_per_h / 60)
        costs_min = model.skims(timetable)["cost_min"][model.ends(list(model.trips))]
        riders_cost = (value_per_min * riders)[is_served_today] @ costs_min[is_served_today].clip(max=1e9)
        return Goal(
            markets=list(model.trips),
            response=Response(riders * is_served_today, none, none, value_per_min, fares),
            worth=Worth(saving=1.0, vehicle=-model.vehicle_cost_per_h),
            objective=-evaluation.operator_cost_per_h - float(riders_cost),
            subsidy_per_h=_subsidy_per_h(model, timetable),
            max_subsidy_per_h=self.max_subsidy_per_h,
            feasible=not evaluation.violations and bool((riders[is_served_today] > 0).all()),
            unit="welfare_per_h",
        )


def _subsidy_per_h(model: NetworkModel, timetable: NetworkTimetable) -> float:
    riders, fares = model.riders_and_fares(timetable)
    return model.vehicle_cost_per_h * model.fleet(timetable).vehicles - float(riders @ fares)
