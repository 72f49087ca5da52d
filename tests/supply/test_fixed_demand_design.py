"""The welfare problem for given riders, against enumeration and formulas written out by hand."""

import math
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from supply import FarePlan, InfeasibleError, Offer, ServiceError, WelfareDesign
from supply.protocol import TimeValues
from tests.supply.regions import CHEN, MILE, chen, random_regions

VALUES = TimeValues(wait_per_h=12, ride_per_h=6, transfer_per_h=30, walk_per_h=15, penalties={"flexible": -0.4})
HEADWAYS = range(12, 19)


def small(count, seed, spread=0.0, **options):
    regions, trips = random_regions(count, seed, spread)
    limits = {"max_zones": 3, "min_headway_min": HEADWAYS[0], "max_headway_min": HEADWAYS[-1]}
    return WelfareDesign(regions, trips, **CHEN | limits | options).with_riders(trips).with_time_values(VALUES)


def every_design_by_hand(problem, timed):
    """Total cost, operator cost and most boardings of every design, from the paper's formulas in miles and hours."""
    q, count = problem.area.trips, len(problem.regions)
    designs = np.array(list(product(product([0, 1], [1, 2, 3], HEADWAYS), repeat=count)))
    flexible, zones, minutes = designs.transpose(2, 0, 1)
    haul, length, width = problem.area.dimensions / MILE
    h, ends = minutes / 60, (q.sum(0) + q.sum(1))[:count]
    tour = 1.15 * np.sqrt(length * width * ends * h / 1.2) / zones
    ride = haul / 40 + np.where(flexible, (length + width) / 80 + tour / 40, width / 80 + length / 40)
    walk = np.where(flexible, 0, (width / zones + 0.25) / 10)
    buses = zones * (haul / 20 + np.where(flexible, (length + width) / 40 + tour / 20, width / 40 + length / 10)) / h
    operator = 50 * (np.ceil(buses - 1e-9) if problem.whole_vehicles else buses).sum(1)
    meeting = np.gcd(minutes[:, :, None], minutes[:, None]) if timed else 0
    transfer = (q[:count, :count] * (minutes[:, None] - meeting) / 120).sum((1, 2))
    first_boardings = q[:count].sum(1) + q[count, :count]
    riders = (6 * ride + 15 * walk) @ ends + (12 * h / 2 - 0.4 * flexible) @ first_boardings + 30 * transfer
    return operator + riders, operator, (ends * h / zones).max(1)


@pytest.mark.parametrize("options", [{}, {"whole_vehicles": True}, {"bus_capacity": 45}], ids=str)
@pytest.mark.parametrize("squeeze", [None, 0.0, 0.3, 0.8])
@pytest.mark.parametrize(("seed", "operation"), [(0, "timed"), (1, "uncoordinated"), (2, "timed")])
def test_the_search_matches_enumeration(seed, operation, squeeze, options):
    """`squeeze` puts the budget this far from the least operator cost to that of the best design with no budget."""
    problem = small(3, seed, operation=operation, max_fare=0.5, max_subsidy_per_h=None, **options)
    cost, operator, boardings = every_design_by_hand(problem, operation == "timed")
    allowed = boardings <= (problem.bus_capacity or math.inf)
    if squeeze is not None:
        least, wanted = operator[allowed].min(), operator[allowed][cost[allowed].argmin()]
        budget = least + squeeze * (wanted - least) + 1e-6
        allowed &= operator <= budget
        problem = replace(problem, max_subsidy_per_h=budget - 0.5 * problem.area.trip_ends.sum())
    found = problem.optimize()
    assert not found.evaluation.violations
    assert found.objective == pytest.approx(cost[allowed].min(), rel=1e-9)
    assert found.proven


def test_the_search_matches_enumeration_with_late_buses():
    problem = small(2, 3, spread=2, operation="timed", service="conventional", max_zones=1, max_headway_min=14)
    menus = [
        [
            Offer("conventional", 1, headway, 0.0, sds * region.arrival_sd_min)
            for headway, sds in product([12, 13, 14], np.arange(0, 2.6, 0.5))
        ]
        for region in problem.regions
    ]
    plans = (FarePlan(dict(zip("01", offers, strict=True)), timed=True) for offers in product(*menus))
    assert problem.optimize().objective == pytest.approx(min(problem.evaluate(plan).objective for plan in plans))


def paid_by_market(problem, fares):
    by_place = np.append(fares, 0.0)
    return by_place[:, None] + by_place


@pytest.mark.parametrize("step", [None, 0.25])
@pytest.mark.parametrize("share_of_most_revenue", [0.2, 0.6, 0.95])
@pytest.mark.parametrize("held", [None, 1.5])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_fares_are_the_least_that_keep_the_cap(seed, held, share_of_most_revenue, step):
    problem = small(3, seed, max_fare=2, fare_step=step)
    problem = replace(problem, regions=[replace(problem.regions[0], fare=held), *problem.regions[1:]])
    design = FarePlan(dict.fromkeys("012", Offer("conventional", 2, 15, 0.0)))
    q = problem.area.trips
    limits = [(0, 2) if held is None else (held, held), (0, 2), (0, 2)]
    needed = share_of_most_revenue * (q * paid_by_market(problem, [high for _, high in limits])).sum()
    problem = replace(problem, max_subsidy_per_h=problem.evaluate(design).operator_cost_per_h - needed)

    def squares(fares):
        return (q * paid_by_market(problem, fares) ** 2).sum() / q.sum()

    def spare_revenue(fares):
        return ((q * paid_by_market(problem, fares)).sum() - needed) / q.sum()

    if step:
        grid = product(*(np.arange(low, high + 0.01, step) for low, high in limits))
        least = min(squares(fares) for fares in grid if spare_revenue(fares) >= 0)
    else:
        cap = {"type": "ineq", "fun": spare_revenue}
        least = minimize(squares, [2, 2, 2], bounds=limits, constraints=cap, tol=1e-12).fun
    fares = [offer.fare for offer in problem.retune(design).regions.values()]
    assert spare_revenue(fares) >= -1e-9 and max(fares) <= 2
    assert squares(fares) == pytest.approx(least, rel=1e-6)


def test_fares_that_are_only_paid_together_are_shared_and_a_region_with_no_riders_has_none():
    problem = small(3, 0, max_subsidy_per_h=0).with_riders({("0", "1"): 300})
    found = problem.optimize()
    each = found.evaluation.operator_cost_per_h / 600
    assert [offer.fare for offer in found.design.regions.values()] == pytest.approx([each, each, 0])


def test_limits_that_cannot_be_kept_are_reported():
    problem = small(2, 0, fare=0, max_subsidy_per_h=10, operation="timed")
    with pytest.raises(InfeasibleError) as error:
        problem.optimize()
    least = float(re.search(r"would do is ([\d.]+\d)", str(error.value))[1])
    assert least == pytest.approx(every_design_by_hand(problem, True)[1].min(), abs=0.011)
    with pytest.raises(InfeasibleError, match="bus_capacity"):
        small(2, 0, bus_capacity=1).optimize()
    with pytest.raises(ServiceError, match="two different places"):
        problem.with_riders({("0", "0"): 1})


def test_with_no_riders_the_cheapest_service_runs():
    problem = small(2, 0).with_riders({})
    found = problem.optimize()
    assert found.objective == pytest.approx(every_design_by_hand(problem, False)[1].min())
    assert problem.design_for_linear_demand(found.design, 1.0, math.inf) is None


def test_a_market_with_no_riders_still_has_its_transfer_time():
    problem = small(2, 0, spread=2)
    design = FarePlan({"0": Offer("conventional", 2, 12, 0, 1), "1": Offer("conventional", 2, 18, 0, 1)}, timed=True)
    ridden, empty = (
        each.level_of_service(design, [("0", "1")])["transfer_min"].item()
        for each in (problem, problem.with_riders({("0", "terminal"): 10}))
    )
    assert empty == ridden > (18 - 6) / 2


def test_the_tangent_to_a_linear_demand_is_that_demand():
    elastic = chen(accounting="physical")
    design = FarePlan(dict.fromkeys("123", Offer("flexible", 4, 20, 1.0)), timed=True)
    riders = elastic.evaluate(design).tables["trips"]["riders_per_h"].to_dict()
    fixed = elastic.with_riders(riders)
    assert fixed.time_values.by_use == pytest.approx({"wait": 10, "ride": 5, "transfer": 10, "walk": 15})
    service = elastic.level_of_service(design, list(riders))
    assert fixed.level_of_service(design, list(riders))["ride_min"].tolist() == pytest.approx(list(service["ride_min"]))
    proposed = fixed.design_for_linear_demand(design, 0.03 * sum(elastic.trips.values()), 600)
    assert elastic.evaluate(proposed).objective == pytest.approx(6198.42, abs=0.01)


@pytest.mark.parametrize(("penalty", "service"), [(-20, "flexible"), (20, "conventional")])
def test_the_tangent_has_the_penalty_and_the_value_of_transfer_time(penalty, service):
    problem = small(2, 0, operation="uncoordinated", min_headway_min=1, max_headway_min=60)
    design = problem.optimize().design

    def proposed(**values):
        return problem.with_time_values(TimeValues(**values)).design_for_linear_demand(design, 20, math.inf).regions

    assert {offer.service for offer in proposed(penalties={"flexible": penalty}).values()} == {service}
    assert proposed(transfer_per_h=120)["0"].headway_min < proposed(transfer_per_h=12)["0"].headway_min
