import math
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from supply import Buses, BusPlan, InfeasibleError, Period, ServiceDay, ServiceError, ServiceType
from tests.real_data import real
from tests.supply.regions import KIM, MILE, kim, random_regions, reachable, region


def table(name):
    return pd.read_csv(real(f"papers/kim-schonfeld/{name}.csv"), dtype={"case": str})


@pytest.mark.parametrize("accounting", ["published", "physical"])
@pytest.mark.parametrize("operation", ["uncoordinated", "timed"])
@pytest.mark.parametrize("case", "1234")
def test_the_best_designs_are_found_and_proven(case, operation, accounting):
    rows = table("best_case_designs").query("case == @case and operation == @operation and accounting == @accounting")
    found = kim(case, accounting=accounting, operation=operation).optimize()
    assert found.objective / 60 == pytest.approx(rows["system_total_usd_per_min"].min(), abs=0.002)
    assert found.proven


@pytest.mark.parametrize("operation", ["uncoordinated", "timed"])
@pytest.mark.parametrize("case", "1234")
def test_the_printed_designs_cost_what_the_paper_says(case, operation):
    where, timed = "case == @case and operation == @operation", operation == "timed"
    given = "headway_min" if timed else "fleet_per_zone"
    rows = table("printed_case_regions").query(where).itertuples()
    plan = BusPlan({r.region: Buses(r.service, r.seats, r.zones, **{given: getattr(r, given)}) for r in rows}, timed)
    costs = kim(case, accounting="published").evaluate(plan).costs / 60
    printed = table("printed_case_totals").query(where).iloc[0]
    assert costs["operator"] == pytest.approx(printed["operating_usd_per_min"], abs=0.006)
    # The paper's missed-connection cost of case 2 does not follow from its formulas.
    assert costs.sum() == pytest.approx(
        printed["total_usd_per_min"], abs=0.15 if (case, timed) == ("2", True) else 0.006
    )


def alike(cell=0.2, diagonal=False, haul=1, length=4, **options):
    """The four equal regions of the paper's sensitivity tables."""
    places = [*"ABCD", "terminal"]
    trips = {(a, b): 60 * cell for a, b in product(places, places) if a != b or (diagonal and a != "terminal")}
    regions = [region(name, haul, length, 3, 0.5) for name in "ABCD"]
    return ServiceType(regions, trips, **KIM | {"accounting": "published", "operation": "uncoordinated"} | options)


def test_the_sensitivity_tables():
    rows = table("best_sensitivity")
    for row in rows.itertuples():
        name = {"line_haul_mi": "haul", "length_mi": "length"}.get(
            row.varied_input, row.varied_input.replace("_usd", "")
        )
        varied = {"cell": row.value, "diagonal": True} if row.table == 5 else {name: row.value}
        assert alike(**varied, service=row.service).optimize().objective / 60 == pytest.approx(
            row.total_usd_per_min, abs=0.002
        )
    assert len(rows) == 120


def test_the_threshold_lies_where_the_printed_table_flips():
    found = alike().threshold("line_haul_km", MILE, 5 * MILE, steps=4)
    flips = found[found["flips"]]
    assert flips["better"].tolist() == ["conventional"]
    assert 3 < flips.index[0] / MILE < 4
    assert flips["conventional_cost_per_h"].item() == pytest.approx(flips["flexible_cost_per_h"].item(), rel=3e-4)


def small(count, seed, **options):
    regions, trips = random_regions(count, seed, spread=2)
    limits = {"seat_options": [16, 45], "base_cycles_min": [7.5, 10], "max_timed_headway_min": 20, "max_zones": 2}
    return ServiceType(regions, {market: riders / 4 for market, riders in trips.items()}, **KIM | limits | options)


def every_plan(problem, seats):
    for cycle in problem.base_cycles_min:
        menus = [
            [
                Buses(kind, size, zones, headway_min=h)
                for kind, zones, h in product(["conventional", "flexible"], [1, 2], [cycle, 2 * cycle])
            ]
            for size in seats
        ]
        for chosen in product(*menus):
            yield BusPlan(dict(zip(problem.places, chosen, strict=False)), timed=True)


def cheapest(problem, plans):
    return min((r.objective for r in map(problem.evaluate, plans) if not r.violations), default=math.inf)


@pytest.mark.parametrize(("seed", "accounting"), [(0, "published"), (1, "physical"), (2, "physical")])
def test_the_search_matches_brute_force(seed, accounting):
    problem = small(2, seed, accounting=accounting, operation="timed")
    best = min(cheapest(problem, every_plan(problem, seats)) for seats in product([16, 45], repeat=2))
    found = problem.optimize()
    assert found.objective == pytest.approx(best, rel=1e-9)
    assert found.proven


def test_a_day_keeps_one_bus_size_and_matches_brute_force():
    problem = small(2, 3, operation="timed", base_cycles_min=[10])
    day = ServiceDay(problem, {"peak": Period(4, 6), "night": Period(12, 0.1)})
    best = min(
        sum(day.shares_of_hours[name] * cheapest(hour, every_plan(hour, seats)) for name, hour in day.problems.items())
        for seats in product([16, 45], repeat=2)
    )
    found = day.optimize()
    assert found.objective == pytest.approx(best, rel=1e-9)
    assert found.proven
    assert not found.evaluation.violations


def test_peak_buses_run_door_to_door_off_peak():
    day = ServiceDay(alike(accounting="physical"), {"peak": Period(4, 10), "night": Period(8, 0.25)})
    design = day.optimize().design
    assert [design[name].regions["A"].service for name in day.periods] == ["conventional", "flexible"]
    assert design["peak"].regions["A"].seats == design["night"].regions["A"].seats
    assert day.problems["night"].optimize().design.regions["A"].seats < design["night"].regions["A"].seats


def test_held_decisions_and_caps_are_kept():
    problem = alike(operation="best", max_headway_min=12)
    held = replace(problem.regions[0], service="conventional", zones=3, seats=25, headway_min=10)
    found = replace(problem, regions=[held, *problem.regions[1:]]).optimize()
    regions = found.evaluation.tables["regions"]
    assert regions.loc["A", ["service", "zones", "seats", "headway_min"]].tolist() == ["conventional", 3, 25, 10]
    assert regions["headway_min"].max() <= 12
    assert found.objective > problem.optimize().objective


def test_limits_are_reported():
    assert "`max_zones` = 1" in " ".join(alike(max_zones=1).optimize().warnings)
    with pytest.raises(InfeasibleError, match="'A'"):
        alike(cell=50, max_zones=1, max_fleet_per_zone=2).optimize()
    with pytest.raises(ServiceError, match="'E'"):
        replace(alike(), trips={("A", "E"): 1})


@pytest.mark.parametrize("operation", ["uncoordinated", "timed"])
def test_the_level_of_service_adds_up_to_the_riders_costs(operation):
    problem = small(3, 4, operation=operation)
    found = problem.optimize()
    service = problem.level_of_service(found.design, list(problem.trips))
    minutes = np.array(list(problem.trips.values())) @ service[["walk_min", "wait_min", "transfer_min", "ride_min"]]
    assert minutes @ [15, 10, 14.4, 10] / 60 == pytest.approx(found.objective - found.costs["operator"])


def test_neighbours_connect_every_design_within_the_limits():
    limits = {"seat_options": [16, 45], "base_cycles_min": [20, 30], "max_zones": 1, "max_fleet_per_zone": 3}
    problem = ServiceType([region(name, 1, 2, 2) for name in "AB"], {("A", "B"): 4}, **KIM | limits)
    problem = replace(problem, regions=[problem.regions[0], replace(problem.regions[1], service="flexible", seats=16)])

    def key(design):
        return design.timed, *design.regions.values()

    def plans(timed, first, second):
        for service, seats in product(["conventional", "flexible"], [16, 45]):
            yield timed, Buses(service, seats, 1, **first), Buses("flexible", 16, 1, **second)

    headways = {*product([20, 40, 60], repeat=2), *product([30, 60], repeat=2)}
    expected = {plan for a, b in headways for plan in plans(True, {"headway_min": a}, {"headway_min": b})}
    fleets = product([1, 2, 3], repeat=2)
    expected |= {plan for a, b in fleets for plan in plans(False, {"fleet_per_zone": a}, {"fleet_per_zone": b})}
    assert set(map(key, reachable(problem, problem.optimize().design))) == expected
