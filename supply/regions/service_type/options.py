"""Ways to serve one region, and what each costs. Arrays have one entry for each way."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from supply.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from supply.regions.service_type.problem import ServiceType


@dataclass(frozen=True, eq=False)
class Options:
    problem: "ServiceType"
    region: int
    timed: bool
    flexible: Bools
    zones: Floats
    seats: Floats
    fleet: Floats  # in each zone
    headway: Floats
    round_trip: Floats

    @classmethod
    def of(
        cls, problem: "ServiceType", region: int, timed: bool, flexible: Bools, zones: Floats, *,
        headway: Floats | None = None, fleet: Floats | None = None,
    ) -> "Options":  # fmt: skip
        """From a headway, with the fewest whole buses that keep it; or from a fleet, with no time to spare."""
        fixed, tour = problem.geometry.round_trip_terms(
            problem.shapes[:, region], flexible, zones, problem.trip_ends[region]
        )
        if headway is None:
            assert fleet is not None
            headway = ((tour + np.sqrt(tour**2 + 4 * fleet * fixed)) / (2 * fleet)) ** 2
        round_trip = fixed + tour * np.sqrt(headway)
        fewest = np.ceil(round_trip / headway - 1e-9)
        return cls(problem, region, timed, flexible, zones, 0 * zones, fewest, headway, round_trip)

    @classmethod
    def every(cls, problem: "ServiceType", region: int, headways: Floats | None, any_size: bool) -> "Options":
        """All that are allowed: at these `headways` if timed. Unless `any_size`, on the smallest bus that fits."""
        own, timed = problem.regions[region], headways is not None
        layouts = own.layouts(problem.service, problem.max_zones)
        if own.headway_min:
            headways = (
                np.array([own.headway_min]) if headways is None else headways[np.isclose(headways, own.headway_min)]
            )
        steps = (
            np.arange(1.0, max(problem.max_fleet_per_zone, own.fleet_per_zone or 0) + 1)
            if headways is None
            else headways
        )
        flexible, zones = np.repeat(layouts[0], len(steps)), np.repeat(layouts[1], len(steps))
        given = {"fleet" if headways is None else "headway": np.tile(steps, len(layouts[0]))}
        options = cls.of(problem, region, timed, flexible, zones, **given)
        fleets = (
            options.fleet == own.fleet_per_zone if own.fleet_per_zone else options.fleet <= problem.max_fleet_per_zone
        )
        capped = options.headway <= (own.max_headway_min or problem.max_headway_min or np.inf) + 1e-9
        options = options.take(np.flatnonzero(fleets & capped & own.allows(options.headway)))

        sizes = np.array([own.seats] if own.seats else sorted(problem.seat_options), dtype=float)
        fits = options.load[:, None] <= sizes * problem.load_factor + 1e-9
        rows, columns = np.nonzero(fits if any_size else fits & (fits.cumsum(axis=1) == 1))
        return replace(options.take(rows), seats=sizes[columns])

    def __len__(self) -> int:
        return len(self.zones)

    def take(self, rows: Ints) -> "Options":
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)[3:]})

    @property
    def slack(self) -> Floats:
        return self.timed * np.maximum(self.fleet * self.headway - self.round_trip, 0.0)

    @property
    def load(self) -> Floats:
        """On one bus: riders in the busier direction of a fixed route, or all that a tour sets down and picks up."""
        trips = self.problem.matrix
        busier = max(trips[self.region].sum(), trips[:, self.region].sum())
        return np.where(self.flexible, self.problem.trip_ends[self.region], busier) * self.headway / 60 / self.zones

    @property
    def wait(self) -> Floats:
        variance = self.problem.regions[self.region].arrival_sd_min ** 2
        return self.headway / 2 + variance / self.headway / (2 if self.problem.accounting == "published" else 1)

    @property
    def ride(self) -> Floats:
        return self.problem.geometry.ride(self.problem.shapes[:, self.region], self.flexible, self.round_trip)

    @property
    def walk(self) -> Floats:
        return self.problem.geometry.walk(self.problem.shapes[:, self.region], self.flexible, self.zones)

    @cached_property
    def costs(self) -> dict[str, Floats]:
        """Money an hour, by component. Timed transfers between regions are not among them."""
        problem, k = self.problem, self.region
        trips, ends = problem.matrix / 60, problem.trip_ends[k] / 60  # so that minutes times values are money
        direct = trips[k, -1] + trips[-1, k]
        bus = problem.bus_cost_per_h + problem.seat_cost_per_h * self.seats
        if problem.accounting == "published":
            waiting, changing = ends, 0.0 if self.timed else ends - direct
            idling = (problem.wait_value_per_h * direct + bus * self.zones / self.headway) * self.slack
        else:
            waiting, changing = trips[k].sum() + trips[-1, k], trips[k, k] if self.timed else trips[:-1, k].sum()
            idling = 0 * bus
        return {
            "operator": bus * self.zones * self.fleet,
            "ride": problem.ride_value_per_h * ends * self.ride,
            "origin_wait": problem.wait_value_per_h * waiting * self.wait,
            "walk": problem.access_value_per_h * ends * self.walk,
            "transfer": problem.transfer_value * changing * self.wait,
            "induced_slack": idling,
            "flexible_penalty": problem.flexible_penalty * 60 * (trips[k].sum() + trips[-1, k]) * self.flexible,
        }

    @property
    def total(self) -> Floats:
        return np.sum(list(self.costs.values()), axis=0)
