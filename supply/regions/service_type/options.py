"""Ways to serve one region, and what each costs (Kim and Schonfeld 2014).

A region has N zones with F buses each, of S seats. With round trip R and headway h, F = ceil(R / h), and timed buses
stand at the terminal for the slack F h - R. With Q trip ends an hour, the region's cost an hour is

    (bus cost + seat cost S) N F  +  Q (ride value * ride + walk value * walk)
                                  +  (wait value * first boardings + transfer value * untimed transfers) * wait

where the wait is h/2 + sd^2/h. The "published" accounting halves the second term of the wait, charges it to every trip
end, and pays for the slack again as "induced slack". Timed transfers depend on two regions, and are costed apart.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.regions.region import ROUNDING, service_name
from supply.regions.service_type.design import Buses
from supply.regions.service_type.model import CostModel
from supply.regions.transfers import Timings, physical_minutes, published_parts

# By accounting, the components of cost into which `timed_transfer_minutes` splits a transfer.
TIMED_TRANSFER_PARTS = {
    "published": ("transfer_later_vehicle", "transfer_missed", "transfer_lateness"),
    "physical": ("transfer",),
}


@dataclass(frozen=True, eq=False)
class Options:
    """Ways to serve one region. Each array has an entry for each way, and times are in minutes."""

    model: CostModel
    region: int
    timed: bool
    flexible: Bools
    zones: Floats
    seats: Floats
    fleet: Floats  # in each zone
    headway: Floats
    round_trip: Floats

    def __len__(self) -> int:
        return len(self.zones)

    def take(self, rows: Ints) -> "Options":
        arrays = (self.zones, self.seats, self.fleet, self.headway, self.round_trip)
        return Options(self.model, self.region, self.timed, self.flexible[rows], *(array[rows] for array in arrays))

    @property
    def slack(self) -> Floats:
        """The time that whole buses have to spare at the terminal. Untimed buses do not stand there."""
        if not self.timed:
            return np.zeros(len(self))
        return np.maximum(self.fleet * self.headway - self.round_trip, 0.0)

    @property
    def timings(self) -> Timings:
        return Timings(self.headway, self.slack, self.model.area.regions[self.region].arrival_sd_min)

    @property
    def load(self) -> Floats:
        """On one bus: riders in the busier direction of a fixed route, or all that a tour sets down and picks up."""
        area = self.model.area
        busier_direction = max(area.trips[self.region].sum(), area.trips[:, self.region].sum())
        riders_per_h = np.where(self.flexible, area.trip_ends[self.region], busier_direction)
        return riders_per_h * self.headway / 60 / self.zones

    @property
    def wait(self) -> Floats:
        """The mean wait of a rider who comes at random."""
        irregularity = self.model.area.regions[self.region].arrival_sd_min ** 2 / self.headway
        if self.model.accounting == "published":
            irregularity = irregularity / 2
        return self.headway / 2 + irregularity

    @property
    def ride(self) -> Floats:
        return self.model.geometry.ride(self.model.area.dimensions[:, self.region], self.flexible, self.round_trip)

    @property
    def ride_km(self) -> Floats:
        return self.model.geometry.ride_km(self.model.area.dimensions[:, self.region], self.flexible, self.round_trip)

    @property
    def bus_km_per_h(self) -> Floats:
        dimensions = self.model.area.dimensions[:, self.region]
        round_trip_km = self.model.geometry.round_trip_km(dimensions, self.flexible, self.round_trip)
        return self.zones * round_trip_km * 60 / self.headway

    @property
    def walk(self) -> Floats:
        return self.model.geometry.walk(self.model.area.dimensions[:, self.region], self.flexible, self.zones)

    @property
    def within_limits(self) -> Bools:
        """Whether the fleet and the headway keep the limits of the region and of the search."""
        return self.fleet_is_allowed & self.keeps_headway_limits()

    @property
    def fleet_is_allowed(self) -> Bools:
        """Whether the fleet is the one that the region holds or, if it holds none, within the search's limit."""
        held = self.model.area.regions[self.region].fleet_per_zone
        return self.fleet == held if held else self.fleet <= self.model.limits.max_fleet_per_zone

    def keeps_headway_limits(self, tolerance: float = 0.0) -> Bools:
        """Whether the headway is within the region's limits, or the problem's, to this relative tolerance."""
        region = self.model.area.regions[self.region]
        shortest = (region.min_headway_min or 0.0) * (1 - tolerance)
        longest = (region.max_headway_min or self.model.limits.max_headway_min or np.inf) * (1 + tolerance)
        return (self.headway >= shortest - ROUNDING) & (self.headway <= longest + ROUNDING)

    @cached_property
    def costs(self) -> dict[str, Floats]:
        """Money an hour, by component. Timed transfers to other regions are not among them."""
        region, unit = self.region, self.model.unit_costs
        # Flows are by the minute, so that flow * minutes * money an hour is money an hour.
        trips = self.model.area.trips / 60
        trip_ends = self.model.area.trip_ends[region] / 60
        first_boardings = trips[region].sum() + trips[-1, region]
        bus_cost = unit.bus_per_h + unit.seat_per_h * self.seats

        if self.model.accounting == "published":
            terminal_trips = trips[region, -1] + trips[-1, region]
            waiting = trip_ends
            untimed_transfers = 0.0 if self.timed else trip_ends - terminal_trips
            induced_slack = (unit.wait_per_h * terminal_trips + bus_cost * self.zones / self.headway) * self.slack
        else:
            waiting = first_boardings
            # A trip within the region changes buses at the terminal too, and that change is never timed.
            untimed_transfers = trips[region, region] if self.timed else trips[:-1, region].sum()
            induced_slack = np.zeros(len(self))
        return {
            "operator": bus_cost * self.zones * self.fleet,
            "ride": unit.ride_per_h * trip_ends * self.ride,
            "origin_wait": unit.wait_per_h * waiting * self.wait,
            "walk": unit.walk_per_h * trip_ends * self.walk,
            "transfer": unit.transfer_per_h * untimed_transfers * self.wait,
            "induced_slack": induced_slack,
            "flexible_penalty": np.where(self.flexible, unit.flexible_per_trip * 60 * first_boardings, 0.0),
        }

    @property
    def total_cost(self) -> Floats:
        return np.sum(list(self.costs.values()), axis=0)

    def as_buses(self) -> Buses:
        """The first option as part of a design. Untimed buses are given by their fleet, unless the headway is held."""
        layout = service_name(self.flexible[0]), float(self.seats[0]), int(self.zones[0])
        if self.timed or self.model.area.regions[self.region].headway_min:
            return Buses(*layout, headway_min=float(self.headway[0]))
        return Buses(*layout, fleet_per_zone=int(self.fleet[0]))


def option_of(model: CostModel, region: int, timed: bool, buses: Buses) -> Options:
    """One region's part of a design, as a single option."""
    flexible = np.array([buses.service == "flexible"])
    zones = np.array([buses.zones], dtype=float)
    if buses.headway_min is None:
        headway = _headway_of_fleet(model, region, flexible, zones, np.array([buses.fleet_per_zone], dtype=float))
    else:
        headway = np.array([buses.headway_min], dtype=float)
    option = _at_headway(model, region, timed, flexible, zones, headway)
    return replace(option, seats=np.array([buses.seats], dtype=float))


def allowed_options(model: CostModel, region: int, timed_headways: Floats | None, every_size: bool) -> Options:
    """Every way to serve a region that keeps its limits and seats its riders.

    Args:
        model: The problem.
        region: The region's position.
        timed_headways: The headways to choose from, in minutes; None for untimed service, where the fleet is chosen.
        every_size: Whether to list each size of bus that fits. Otherwise only the smallest is listed.

    Returns:
        The options, of which there may be none.
    """
    held, limits = model.area.regions[region], model.limits
    flexible, zones = held.layouts(limits.service, limits.max_zones)

    # Each row of `headway` is one layout.
    if timed_headways is not None:
        if held.headway_min:
            timed_headways = timed_headways[np.isclose(timed_headways, held.headway_min)]
        headway = np.tile(timed_headways, (len(zones), 1))
    elif held.headway_min:
        headway = np.full((len(zones), 1), float(held.headway_min))
    else:
        fleets = np.arange(1.0, max(limits.max_fleet_per_zone, held.fleet_per_zone or 0) + 1)
        headway = _headway_of_fleet(model, region, flexible[:, None], zones[:, None], fleets)
    per_layout = headway.shape[1]
    timed = timed_headways is not None
    options = _at_headway(model, region, timed, flexible.repeat(per_layout), zones.repeat(per_layout), headway.ravel())
    options = options.take(np.flatnonzero(options.within_limits))

    sizes = np.array(model.seat_options(region), dtype=float)
    fits = options.load[:, None] <= sizes * model.load_factor + ROUNDING
    if not every_size:
        fits &= fits.cumsum(axis=1) == 1
    rows, columns = np.nonzero(fits)
    return replace(options.take(rows), seats=sizes[columns])


def timed_transfer_minutes(feeder: Options, receiver: Options) -> Floats:
    """The minutes of a timed transfer: `TIMED_TRANSFER_PARTS` by the feeder's options by the receiver's."""
    if feeder.model.accounting == "published":
        return np.array(published_parts(feeder.timings, receiver.timings))
    return physical_minutes(feeder.timings, receiver.timings)[None]


def _round_trip_terms(model: CostModel, region: int, flexible: Bools, zones: Floats) -> tuple[Floats, Floats]:
    area = model.area
    return model.geometry.round_trip_terms(area.dimensions[:, region], flexible, zones, area.trip_ends[region])


def _headway_of_fleet(model: CostModel, region: int, flexible: Bools, zones: Floats, fleet: Floats) -> Floats:
    """The headway with no time to spare. F h = A + c sqrt(h) is a quadratic in sqrt(h)."""
    fixed, tour = _round_trip_terms(model, region, flexible, zones)
    return ((tour + np.sqrt(tour**2 + 4 * fleet * fixed)) / (2 * fleet)) ** 2


def _at_headway(model: CostModel, region: int, timed: bool, flexible: Bools, zones: Floats, headway: Floats) -> Options:
    """Options with the fewest whole buses that keep each headway. Their seats are still to be set."""
    fixed, tour = _round_trip_terms(model, region, flexible, zones)
    round_trip = fixed + tour * np.sqrt(headway)
    fleet = np.ceil(round_trip / headway - ROUNDING)
    return Options(model, region, timed, flexible, zones, np.zeros(len(zones)), fleet, headway, round_trip)
