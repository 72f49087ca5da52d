"""`anticipate` against enumeration, and the limits that it keeps."""

import math
from dataclasses import replace

import numpy as np
import pytest

from modeshift import Anticipate, Iterate, Policy, StudyError
from modeshift.equilibrium import anticipation
from modeshift.equilibrium.solver import WarmStart, solve_quickly
from supply import InfeasibleError
from tests.modeshift.small_systems import KINDS, outcomes, small_system
from tests.modeshift.studies import one_route, run

pytestmark = pytest.mark.filterwarnings("ignore::modeshift.StudyWarning")

# Twenty systems, with fewer of the kinds that are slow to solve.
SEEDS = {"terminal": 7, "rail": 1, "service_type": 5, "welfare_design": 5, "intercity": 2}
SYSTEMS = [(kind, seed) for kind in KINDS for seed in range(SEEDS[kind])]
# Each objective, with the share of designs that its cap allows. At 0, only the cheapest keeps it.
AIMS = [("welfare", 0.0), ("welfare", 0.15), ("welfare", None), ("riders", 0.4), ("profit", 0.7)]


def check_against_enumeration(kind, seed, objective, tightness, fares=(None,), **keys):
    small, table = small_system(kind, seed), outcomes(kind, seed, fares)
    cap = math.inf if tightness is None else float((-table["profit"]).quantile(tightness)) + 1e-3
    best = table.loc[-table["profit"] <= cap, objective].max()
    method = Anticipate(objective=objective, max_subsidy_per_h=None if tightness is None else cap, **keys)
    found = small.system(method).solve()  # which raises if it is falsely infeasible

    ours = small.outcome(found.optimum.design, found.fare)
    assert ours["fits"] and -ours["profit"] <= cap + 1e-3
    assert ours["welfare"] == pytest.approx(found.account.total, abs=1e-3)
    gain = abs(best - (ours[objective] - found.anticipated.gain))  # over `iterate`
    if small.service.today:
        today = small.outcome(small.service.today)
        gain = min(gain, abs(best - today[objective]))
        assert not today["fits"] or -today["profit"] > cap or ours[objective] >= today[objective] - 1e-3
    assert ours[objective] >= best - 0.005 * gain - 1e-3
    return found, ours[objective] - best


@pytest.mark.parametrize(("objective", "tightness"), AIMS)
@pytest.mark.parametrize(("kind", "seed"), SYSTEMS)
def test_the_local_search_finds_the_best_of_all_designs(kind, seed, objective, tightness, monkeypatch):
    monkeypatch.setattr(anticipation, "MAX_DESIGNS", 0)
    found, _ = check_against_enumeration(kind, seed, objective, tightness)
    assert not found.anticipated.proven


@pytest.mark.parametrize(("kind", "seed"), [(kind, seed) for kind, seed in SYSTEMS if kind != "rail" and seed < 3])
def test_few_designs_are_all_tried_and_the_best_is_proven(kind, seed):
    found, excess = check_against_enumeration(kind, seed, *AIMS[(seed + len(kind)) % len(AIMS)])
    assert found.anticipated.proven and excess == pytest.approx(0, abs=1e-3)
    assert found.optimum.bound is None  # the service's own objective is a cost, which this design need not minimise


@pytest.mark.parametrize("most", [0, anticipation.MAX_DESIGNS])
@pytest.mark.parametrize(("kind", "seed", "objective"), [("intercity", 0, "welfare"), ("service_type", 1, "riders")])
def test_a_chosen_fare_does_as_well_as_any_on_a_grid(kind, seed, objective, most, monkeypatch):
    monkeypatch.setattr(anticipation, "MAX_DESIGNS", most)
    fares = (1.0, 2.5, 4.0)
    found, _ = check_against_enumeration(kind, seed, objective, 0.3, fares, optimize_fares=True, min_fare=1, max_fare=4)
    assert 1 <= found.fare <= 4


@pytest.mark.parametrize("objective", ["profit", "welfare"])
def test_a_chosen_fare_keeps_the_services_limit_and_step(objective):
    fares = (0.0, 1.0, 2.0, 3.0)
    found, excess = check_against_enumeration("welfare_design", 0, objective, 0.3, fares, optimize_fares=True)
    assert found.fare in fares and excess == pytest.approx(0, abs=1e-3)


def test_a_least_fare_holds_where_the_design_has_the_fares():
    small = small_system("welfare_design", 1)
    found = small.system(Anticipate(optimize_fares=True, min_fare=1.5)).solve()
    assert found.optimum.design.regions["A"].fare == 2
    with pytest.raises(StudyError, match="No fare from `min_fare`"):
        small.system(Anticipate(optimize_fares=True, min_fare=3.5)).solve()


@pytest.mark.parametrize(("objective", "most"), [("welfare", 5000), ("riders", 0)])
def test_the_currency_changes_nothing(objective, most, monkeypatch):
    monkeypatch.setattr(anticipation, "MAX_DESIGNS", most)
    small, found = small_system("terminal", 1), []
    for currency in (1, 1000, 0.001):
        routes = [replace(each, vehicle_cost_per_h=currency * each.vehicle_cost_per_h) for each in small.service.routes]
        service = replace(small.service, routes=routes, fare=2 * currency)
        service = service.with_time_values(service.time_values.scaled(currency))
        method = Anticipate(objective=objective, optimize_fares=True, max_subsidy_per_h=100 * currency)
        result = replace(small, service=service).system(method, currency).solve()
        found.append((result.optimum.design.routes, result.fare / currency))
    for routes, fare in found[1:]:
        assert routes == found[0][0] and fare == pytest.approx(found[0][1], rel=1e-4)


def test_the_cap_of_today_is_the_subsidy_of_todays_service_and_not_of_the_base():
    small = small_system("terminal", 0)
    subsidy = -small.outcome(small.service.today)["profit"]
    method = Anticipate(max_subsidy_per_h="today")
    system = small.system(Iterate())
    assert system.solve().account.subsidy != pytest.approx(subsidy)
    for found in (small.system(method).solve(), system.apply(Policy(small.service.with_fare(3), method=method))):
        assert found.anticipated.max_subsidy_per_h == pytest.approx(subsidy)
        assert found.account.subsidy <= subsidy + 1e-3


def test_without_a_service_of_today_the_cap_is_the_bases_subsidy():
    keys = {"method": "anticipate", "max_subsidy_per_h": "today"}
    found = run(one_route(), policies={"dearer": {"service": {"fare": 2.2}, "equilibrium": keys}}).to_dict()
    change = found["policies"]["changes"]["dearer"]
    assert change["operator_cost_per_h"] == pytest.approx(change["revenue_per_h"], abs=1e-3)
    with pytest.raises(StudyError, match="the base has no service of today"):
        run(one_route(), equilibrium=keys)


@pytest.mark.parametrize("cap", ["yesterday", math.nan, True])
def test_a_cap_is_a_number_or_today(cap):
    with pytest.raises(StudyError, match="max_subsidy_per_h"):
        run(one_route(), equilibrium={"method": "anticipate", "max_subsidy_per_h": cap})


def test_todays_design_is_not_taken_where_a_policy_forbids_it():
    small = small_system("terminal", 1)
    timed = replace(small.service, operation="common")
    cheapest = min(-small.outcome(design)["profit"] for design in small.designs)
    found = small.system(Iterate()).apply(Policy(timed, method=Anticipate(objective="profit")))
    assert all(schedule.timed for schedule in found.optimum.design.routes.values())
    with pytest.raises(InfeasibleError, match="all were tried"):
        small.system(Anticipate(max_subsidy_per_h=cheapest - 1)).solve()


def test_a_fare_can_make_room_for_riders_whom_iteration_cannot_carry():
    small = small_system("terminal", 1)
    routes = [replace(route, capacity=5) for route in small.service.routes]
    small = replace(small, service=replace(small.service, routes=routes, operation="uncoordinated", headways_min=[10]))
    with pytest.raises(InfeasibleError):
        small.system(Iterate()).solve()
    found = small.system(Anticipate(objective="riders", optimize_fares=True, max_fare=30)).solve()
    design = found.optimum.design
    assert small.outcome(design, found.fare)["fits"] and not small.outcome(design, found.fare - 0.01)["fits"]
    assert np.isnan(found.anticipated.gain) and not found.anticipated.iterate_was_feasible


def test_a_draw_at_the_central_figures_keeps_the_cap_of_today_and_the_design():
    small = small_system("terminal", 1)
    system = small.system(Anticipate(max_subsidy_per_h="today"))
    central = system.solve()
    drawn = solve_quickly(system.calibrate(), system.scenario(Policy()), WarmStart.of(central), is_base=True)
    assert drawn.optimum.design.routes == central.optimum.design.routes and not drawn.anticipated.proven
    assert drawn.anticipated.max_subsidy_per_h == pytest.approx(central.anticipated.max_subsidy_per_h)
