"""What one design of the service-type model costs, what it offers riders, and what to know before trusting it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.errors import ServiceError, check_type
from supply.markets import Market, service_table
from supply.regions.limits import warn_on_limit
from supply.regions.region import ROUNDING, service_name
from supply.regions.service_type.design import BusPlan
from supply.regions.service_type.model import CostModel
from supply.regions.service_type.options import TIMED_TRANSFER_PARTS, Options, option_of, timed_transfer_minutes
from supply.regions.transfers import reliability
from supply.results import Deferred, Evaluation, components
from supply.welfare import fixed_demand_welfare

_LOAD_TOLERANCE = 1e-6  # relative; riders from a demand model are known no more closely
_RANDOM_ARRIVALS_UP_TO_MIN = 45  # at longer headways, riders time their arrival


def chosen_options(model: CostModel, design: BusPlan) -> list[Options]:
    """A design as one option for each region."""
    check_type(design, BusPlan, "design")
    chosen = []
    for region, buses in enumerate(model.area.in_order(design.regions)):
        if design.timed and buses.headway_min is None:
            raise ServiceError(f"Region {model.area.names[region]!r} is timed, so it needs a `headway_min`.")
        chosen.append(option_of(model, region, design.timed, buses))
    return chosen


def evaluate(model: CostModel, design: BusPlan) -> Evaluation[BusPlan]:
    chosen = chosen_options(model, design)
    by_region = _costs_by_region(model, chosen, design.timed)
    costs = components({part: cost.sum() for part, cost in by_region.items()})
    operator_cost = float(by_region["operator"].sum())
    riders = float(model.area.trips.sum())
    least_ride_h = model.area.trip_ends @ model.geometry.least_ride(model.area.dimensions) / 60
    return Evaluation(
        design,
        costs,
        operator_cost,
        vehicles=float(sum(option.zones[0] * option.fleet[0] for option in chosen)),
        tables=Deferred(lambda: _tables(model, chosen, by_region)),
        violations=tuple(_violations(model, chosen)),
        welfare=fixed_demand_welfare(float(costs.to_numpy().sum()), operator_cost),
        riders_per_h=riders,
        travellers_per_h=riders,
        bus_km_per_h=float(sum(option.bus_km_per_h[0] for option in chosen)),
        fixed_cost=float(model.unit_costs.ride_per_h * least_ride_h),
    )


def _violations(model: CostModel, chosen: Sequence[Options]) -> Iterator[str]:
    """The limits on loads, fleets and headways that a design breaks, in words."""
    for region, option in zip(model.area.regions, chosen, strict=True):
        subject, headway = f"Region {region.name!r}", option.headway[0]
        if option.load[0] > option.seats[0] * model.load_factor * (1 + _LOAD_TOLERANCE):
            yield f"{subject} loads {option.load[0]:.4g} riders on {option.seats[0]:g} seats."
        if not option.fleet_is_allowed[0]:
            yield f"{subject} needs {option.fleet[0]:g} buses in each zone, outside its limits on the fleet."
        if not option.keeps_headway_limits(_LOAD_TOLERANCE)[0]:
            yield f"{subject} runs every {headway:.4g} min, outside its limits on the headway."
        elif option.timed and not region.headway_min and headway > model.longest_timed_headway_min + ROUNDING:
            yield f"{subject} is timed every {headway:.4g} min, which passes `max_timed_headway_min`."


def _costs_by_region(model: CostModel, chosen: Sequence[Options], timed: bool) -> dict[str, Floats]:
    """Money an hour by component, with an entry for each region. A transfer counts in the region that receives it."""
    costs = {part: np.concatenate([option.costs[part] for option in chosen]) for part in chosen[0].costs}
    parts = TIMED_TRANSFER_PARTS[model.accounting]
    transfer_costs = np.zeros((len(parts), len(chosen)))
    if timed:
        for feeder, receiver in permutations(range(len(chosen)), 2):
            if riders := model.area.trips[feeder, receiver]:
                minutes = timed_transfer_minutes(chosen[feeder], chosen[receiver])[:, 0, 0]
                transfer_costs[:, receiver] += model.unit_costs.transfer_per_h * riders / 60 * minutes
    for part, cost in zip(parts, transfer_costs, strict=True):
        costs[part] = costs.get(part, 0.0) + cost
    return costs


def _tables(model: CostModel, chosen: Sequence[Options], costs: Mapping[str, Floats]) -> dict[str, pd.DataFrame]:
    names = pd.Index(model.area.names, name="region")
    rows = [
        {
            "service": service_name(option.flexible[0]),
            "seats": option.seats[0],
            "zones": int(option.zones[0]),
            "fleet_per_zone": int(option.fleet[0]),
            "vehicles": int(option.zones[0]) * int(option.fleet[0]),
            "headway_min": option.headway[0],
            "slack_min": option.slack[0],
            "round_trip_min": option.round_trip[0],
            "peak_load": option.load[0],
        }
        for option in chosen
    ]
    by_region = pd.DataFrame(costs, names)
    return {
        "regions": pd.DataFrame(rows, names).assign(cost_per_h=by_region.sum(axis=1)),
        "cost_by_region": by_region.add_suffix("_per_h"),
    }


def level_of_service(model: CostModel, design: BusPlan, markets: Sequence[Market], fare: float) -> pd.DataFrame:
    chosen = chosen_options(model, design)
    trips = model.area.itineraries(markets)
    first = trips.first_region
    wait = np.concatenate([option.wait for option in chosen])
    headway = np.concatenate([option.headway for option in chosen])
    slack = np.concatenate([option.slack for option in chosen])

    transfer = np.zeros(len(markets))
    for market in np.flatnonzero(trips.changes_bus):
        feeder, receiver = trips.origin[market], trips.destination[market]
        if design.timed and feeder != receiver:
            transfer[market] = timed_transfer_minutes(chosen[feeder], chosen[receiver]).sum()
        else:
            transfer[market] = wait[receiver]
    return service_table(
        markets,
        headway=headway[first],
        transfer=transfer,
        ride=trips.sum_over_ends(np.concatenate([option.ride for option in chosen])),
        changes=trips.changes_bus.astype(float),
        fare=np.full(len(markets), fare),
        wait_min=wait[first],
        walk_min=trips.sum_over_ends(np.concatenate([option.walk for option in chosen])),
        service=[service_name(chosen[region].flexible[0]) for region in first],
        **reliability(model.area, trips, design.timed, headway, slack),
        distance_km=trips.sum_over_ends(np.concatenate([option.ride_km for option in chosen])),
        load_factor=trips.max_over_ends(np.concatenate([option.load / option.seats for option in chosen])),
    )


def design_warnings(model: CostModel, design: BusPlan) -> Iterator[str]:
    """Where the best design sits on a limit of the search, or stretches an assumption of the model."""
    table = evaluate(model, design).tables["regions"]
    regions, limits = model.area.regions, model.limits

    exempt = [bool(region.zones or region.max_zones) for region in regions]
    yield from warn_on_limit(table["zones"], "max_zones", limits.max_zones, exempt)
    exempt = [bool(region.fleet_per_zone) for region in regions]
    yield from warn_on_limit(table["fleet_per_zone"], "max_fleet_per_zone", limits.max_fleet_per_zone, exempt)
    if design.timed:
        exempt = [bool(region.headway_min) for region in regions]
        yield from warn_on_limit(table["headway_min"], "max_timed_headway_min", limits.max_timed_headway_min, exempt)

    if infrequent := table.index[table["headway_min"] > _RANDOM_ARRIVALS_UP_TO_MIN].tolist():
        yield (
            f"In {', '.join(map(repr, infrequent))}, buses run over {_RANDOM_ARRIVALS_UP_TO_MIN} min apart. Riders "
            "would then time their arrival, but are charged half the headway; `max_headway_min` caps it."
        )
    if design.timed and model.area.punctual:
        yield "No region has any spread in its arrivals, so the gain from timing assumes that buses are punctual."
