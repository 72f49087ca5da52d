import math
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from supply import FarePlan, InfeasibleError, Offer, WelfareDesign
from tests.real_data import real
from tests.supply.regions import CHEN, MILE, chen, random_regions, reachable, region


def table(name):
    return pd.read_csv(real(f"papers/chen-schonfeld/{name}.csv"), dtype={"region": str})


def scenario(name, operation, **options):
    row = table("scenarios").set_index("scenario").loc[name]
    options |= {
        "max_subsidy_per_h": row["max_subsidy_usd_per_h"],
        "access_sensitivity_per_h": row["access_sensitivity_per_h"],
    }
    options |= {"service": None if row["allowed_services"] == "both" else row["allowed_services"]}
    return chen(row["demand_multiplier"], operation="timed" if operation == "coordinated" else operation, **options)


def subsidy(result):
    return -result.costs[["revenue", "operator"]].sum()


def test_the_printed_base_design():
    offers = {
        "1": Offer("conventional", 4, 26, 1.2),
        "2": Offer("flexible", 3, 26, 0.6),
        "3": Offer("conventional", 5, 26, 0.7),
    }
    result = chen().evaluate(FarePlan(offers, timed=True))
    assert result.objective == pytest.approx(5946.51, abs=0.01)
    assert result.tables["regions"]["trip_ends_per_h"].tolist() == pytest.approx([282, 142, 361], abs=0.51)
    assert result.tables["regions"]["operator_cost_per_h"].tolist() == pytest.approx([473, 264, 534], abs=0.51)
    assert chen(accounting="physical").evaluate(result.design).objective == pytest.approx(5983.68, abs=0.01)
    assert chen(whole_vehicles=True).evaluate(result.design).vehicles == 27


def test_every_printed_design_gives_its_printed_welfare():
    printed = table("printed_results").groupby(["scenario", "operation"])["welfare_usd_per_h"].first()
    designs = table("printed_designs").groupby(["table", "scenario", "operation"])
    for (_, name, operation), rows in designs:
        offers = {r.region: Offer(r.service, r.zones, r.headway_min, r.fare_usd) for r in rows.itertuples()}
        result = scenario(name, operation).evaluate(FarePlan(offers, operation == "coordinated"))
        assert result.objective == pytest.approx(printed[name, operation], abs=0.51)
    assert len(designs) >= 14


def test_the_best_designs_are_found_and_proven():
    rows = (
        table("best_designs")
        .query("tour_demand == 'potential'")
        .drop_duplicates(["scenario", "operation", "fare_step_usd"])
    )
    for row in rows.itertuples():
        found = scenario(
            row.scenario, row.operation, fare_step=None if row.fare_step_usd == "continuous" else 0.1
        ).optimize()
        assert found.objective == pytest.approx(row.system_welfare_usd_per_h, abs=0.01), row
        assert found.proven, row
    assert len(rows) >= 45


@pytest.mark.parametrize(("operation", "known"), [("timed", 6198.42), ("uncoordinated", 5788.02)])
def test_tours_of_actual_riders_favour_flexible_buses(operation, known):
    found = chen(accounting="physical", operation=operation).optimize()
    assert known - 0.01 <= found.objective <= found.bound
    assert found.proven
    assert subsidy(found) <= 600.0001
    assert {offer.service for offer in found.design.regions.values()} == {"flexible"}


def by_hand(problem, timed, layouts, fares):
    """Welfare, subsidy and the most boardings for each row of fares, from the paper's formulas in miles and hours."""
    q, count = problem.area.trips, len(layouts)
    flexible, zones, minutes = map(np.array, zip(*layouts, strict=True))
    (haul, length, width), h = problem.area.dimensions / MILE, minutes / 60
    wait = np.zeros_like(q)
    wait[:-1] += h[:, None] / 2
    wait[-1, :-1] = h / 2
    wait[:-1, :-1] += (minutes - timed * np.gcd.outer(minutes, minutes)) / 120
    ends = np.tile((q.sum(0) + q.sum(1))[:count], (len(fares), 1))
    for _ in range(40 if problem.accounting == "physical" else 1):
        tour = 1.15 * np.sqrt(length * width * ends * h / 1.2) / zones
        ride = haul / 40 + np.where(flexible, (length + width) / 80 + tour / 40, width / 80 + length / 40)
        loss = np.pad(
            0.15 * ride + 0.45 * ~flexible * (width / zones + 0.25) / 10 + problem.fare_sensitivity * fares,
            [(0, 0), (0, 1)],
        )
        share = (1 - 0.3 * wait - loss[:, :, None] - loss[:, None]).clip(0)
        ends = ((q * share).sum(1) + (q * share).sum(2))[:, :count]
    buses = zones * (haul / 20 + np.where(flexible, (length + width) / 40 + tour / 20, width / 40 + length / 10)) / h
    short = 50 * (np.ceil(buses - 1e-9) if problem.whole_vehicles else buses).sum(1) - (ends * fares).sum(1)
    return (q * share**2).sum((1, 2)) / (2 * problem.fare_sensitivity) - short, short, (ends * h / zones).max(1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"whole_vehicles": True},
        {"flat_fare": True},
        {"accounting": "physical"},
        {"bus_capacity": 35},
        {"max_fare": 0.75},
        {"fare_sensitivity": 0.15, "max_subsidy_per_h": 250},
        {"max_subsidy_per_h": -200},
    ],
    ids=str,
)
@pytest.mark.parametrize(("seed", "operation"), [(0, "timed"), (1, "uncoordinated")])
def test_the_search_matches_brute_force(seed, operation, options):
    limits = {
        "max_zones": 3,
        "min_headway_min": 18,
        "max_headway_min": 21,
        "fare_step": 0.25,
        "max_fare": 4,
        "operation": operation,
    }
    problem = WelfareDesign(
        *random_regions(2, seed), **CHEN | limits | {"accounting": "published", "max_subsidy_per_h": 300} | options
    )
    fares = np.array(list(product(np.arange(0, problem.max_fare + 0.01, 0.25), repeat=2)))
    fares, best = fares[fares[:, 0] == fares[:, 1]] if problem.flat_fare else fares, -math.inf
    for layouts in product(product([False, True], [1, 2, 3], range(18, 22)), repeat=2):
        welfare, short, boardings = by_hand(problem, operation == "timed", layouts, fares)
        best = max(
            best,
            welfare[(short <= problem.max_subsidy_per_h) & (boardings <= (problem.bus_capacity or np.inf))].max(
                initial=-np.inf
            ),
        )
    found = problem.optimize()
    assert not found.evaluation.violations
    assert found.objective == pytest.approx(best, abs=1e-5)
    assert found.bound >= best - 1e-5


def test_the_value_of_subsidy_is_the_slope_of_the_frontier():
    problem = chen()
    frontier = problem.frontier([-1e5, 599, 601])["welfare_per_h"]
    assert math.isnan(frontier[-1e5])
    assert problem.subsidy_value(problem.optimize().design) == pytest.approx(
        (frontier[601] - frontier[599]) / 2, rel=1e-3
    )


def test_a_cap_that_cannot_be_met_gives_the_least_subsidy():
    problem = chen(fare=0, max_subsidy_per_h=10)
    with pytest.raises(InfeasibleError) as error:
        problem.optimize()
    least = float(re.search(r"would do is ([\d.]+\d)", str(error.value))[1])
    assert least == pytest.approx(50 * (1.025 + 0.6 + 0.925), abs=0.011)  # one hourly fixed route in each region
    assert subsidy(replace(problem, max_subsidy_per_h=least).optimize()) <= least


def test_late_buses_need_slack_and_shrink_the_gain_from_timing():
    punctual, late = chen().optimize(), chen(each={"sd": 1.5}).optimize(quick=True)
    assert "punctual" in " ".join(punctual.warnings)
    assert all(offer.slack_min > 0 for offer in late.design.regions.values())
    assert chen(operation="uncoordinated").optimize().objective < late.objective < punctual.objective


def test_a_region_that_is_not_worth_its_buses_is_named():
    problem = chen()
    remote = replace(
        problem, regions=[*problem.regions, region("far", 30, 5, 5)], trips=problem.trips | {("far", "terminal"): 2}
    )
    assert [text for text in remote.optimize().warnings if "Closing" in text and "'far'" in text]
    assert not [text for text in problem.optimize().warnings if "Closing" in text]


def test_neighbours_connect_every_design_within_the_limits():
    regions, trips = random_regions(2, 0)
    regions[1] = replace(regions[1], service="flexible", zones=2, fare=1.0)
    limits = {"max_zones": 2, "min_headway_min": 19, "max_headway_min": 20, "fare_step": 0.5, "max_fare": 1.2}
    problem = WelfareDesign(regions, trips, **CHEN | limits)
    start = FarePlan({"0": Offer("flexible", 1, 20, 0.0), "1": Offer("flexible", 2, 20, 1.0)})
    first = [Offer(*row) for row in product(["conventional", "flexible"], [1, 2], [19, 20], [0, 0.5, 1])]
    second = [Offer("flexible", 2, headway, 1.0) for headway in (19, 20)]
    found = {(design.timed, *design.regions.values()) for design in reachable(problem, start)}
    assert found == set(product([False, True], first, second))


@pytest.mark.parametrize("travellers", [500, 5000, 50_000])
def test_tours_that_turn_most_riders_away_still_settle(travellers):
    """With one market, riders = q (a - b sqrt(riders)) is a quadratic in the root."""
    regions, trips = [region("A", 1, 10, 10)], {("A", "terminal"): travellers}
    problem = WelfareDesign(regions, trips, **CHEN | {"max_subsidy_per_h": None})
    result = problem.evaluate(FarePlan({"A": Offer("flexible", 1, 60, 0)}))
    a, b = 1 - 0.3 / 2 - 0.15 * (1 / 40 + 20 / 80), 0.15 * 1.15 * math.sqrt(100 / 1.2) / 40
    assert result.converged and not result.violations
    assert result.riders_per_h == pytest.approx(np.roots([1, travellers * b, -travellers * a]).max() ** 2)
