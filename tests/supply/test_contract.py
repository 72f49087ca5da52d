"""Every problem is held to what `supply.protocol` states."""

import inspect
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest

import supply
from supply.markets import LEVEL_OF_SERVICE
from supply.parameters import declarations
from supply.protocol import Problem, ResponsiveProblem, TimeValues
from supply.results import improvement
from tests.supply.contract_cases import networks, regions, transfers, transit

CASES = {case.name: case for module in (transfers, regions, networks, transit) for case in module.CASES}
RESPONSIVE = [name for name, case in CASES.items() if case.riders_per_h]
PUBLIC = [getattr(supply, name) for name in supply.__all__]
PUBLIC_PROBLEMS = [kind for kind in PUBLIC if inspect.isclass(kind) and hasattr(kind, "optimize")]
# No two are alike, so that a value which is used for another's time shows.
VALUES = TimeValues(wait_per_h=14.0, ride_per_h=7.0, transfer_per_h=19.0, walk_per_h=16.0, penalties={"flexible": 0.3})

every_problem = pytest.mark.parametrize("name", CASES)
every_responsive_problem = pytest.mark.parametrize("name", RESPONSIVE)
every_searched_problem = pytest.mark.parametrize("name", [name for name in RESPONSIVE if not CASES[name].is_held])


@cache
def solved(name):
    return CASES[name].problem, CASES[name].problem.optimize()


@cache
def solved_for_riders(name):
    problem = CASES[name].problem.with_riders(CASES[name].riders_per_h).with_time_values(VALUES)
    return problem, problem.optimize(quick=True)


def cost_from_level_of_service(name, problem, design):
    riders = CASES[name].riders_per_h
    service = problem.level_of_service(design, list(riders))
    riders_cost = problem.time_values.cost_per_trip(service).to_numpy() @ list(riders.values())
    return CASES[name].hours * (problem.evaluate(design).operator_cost_per_h + riders_cost)


def test_every_public_problem_has_a_case():
    assert len(PUBLIC_PROBLEMS) >= 8
    assert set(PUBLIC_PROBLEMS) <= {type(case.problem) for case in CASES.values()}


@every_problem
def test_it_declares_the_protocols_that_it_meets(name):
    kinds = type(CASES[name].problem).__mro__
    assert Problem in kinds
    assert (ResponsiveProblem in kinds) == (name in RESPONSIVE)


@every_problem
def test_every_field_is_declared(name):
    kind = type(CASES[name].problem)
    assert set(declarations(kind)) == {field.name for field in fields(kind) if field.init}


@every_problem
def test_the_optimum_keeps_the_limits_and_is_what_evaluate_gives(name):
    problem, optimum = solved(name)
    again = problem.evaluate(optimum.design)
    assert again.violations == () and again.converged
    assert again.objective == pytest.approx(optimum.objective, rel=1e-6)
    assert optimum.maximises == problem.maximises
    assert optimum.gap is None or optimum.gap >= 0


@every_problem
def test_a_quick_search_keeps_the_limits_and_does_not_pass_the_bound(name):
    problem, optimum = solved(name)
    quick = problem.optimize(quick=True)
    assert problem.evaluate(quick.design).violations == ()
    if optimum.bound is not None:
        assert improvement(optimum.bound, quick.objective, problem.maximises) <= 1e-4 * abs(optimum.bound)


@every_problem
def test_the_fixed_cost_is_a_part_of_the_objective(name):
    optimum = solved(name)[1]
    fixed = optimum.evaluation.fixed_cost
    assert fixed == 0 or 0 < fixed < optimum.objective
    if optimum.gap:
        assert optimum.changeable_gap * (optimum.objective - fixed) == pytest.approx(optimum.gap * optimum.objective)


@every_problem
def test_the_welfare_account_is_filled_in(name):
    evaluation = solved(name)[1].evaluation
    assert np.isfinite(evaluation.welfare.total)
    assert evaluation.welfare.operator_cost == pytest.approx(evaluation.operator_cost_per_h)
    assert 0 <= evaluation.riders_per_h <= evaluation.travellers_per_h * (1 + 1e-9) and evaluation.travellers_per_h > 0
    if evaluation.costs.name == "welfare_per_h":
        assert evaluation.welfare.total == pytest.approx(evaluation.objective)


@every_responsive_problem
def test_level_of_service_times_values_of_time_plus_operator_cost_is_the_objective(name):
    problem, optimum = solved_for_riders(name)
    for design in [optimum.design, *list(problem.neighbours(optimum.design))[::3]]:
        expected = cost_from_level_of_service(name, problem, design)
        assert problem.evaluate(design).objective == pytest.approx(expected, rel=1e-6)
    assert optimum.evaluation.welfare.total == pytest.approx(-optimum.objective / CASES[name].hours)
    assert optimum.evaluation.riders_per_h == pytest.approx(sum(CASES[name].riders_per_h.values()))


@every_responsive_problem
def test_the_level_of_service_has_the_standard_columns(name):
    problem, optimum = solved_for_riders(name)
    markets = list(CASES[name].riders_per_h)
    service = problem.level_of_service(optimum.design, markets)
    assert list(service.index) == markets
    assert list(service.columns) == [*LEVEL_OF_SERVICE, *problem.extra_service_columns]
    assert set(service["service"]) <= set(problem.service_types)
    assert {place for market in markets for place in market} <= set(problem.places)
    assert problem.evaluate(optimum.design).violations == ()


@pytest.mark.parametrize("name", [name for name in RESPONSIVE if CASES[name].is_held])
def test_each_value_of_time_reaches_riders_who_choose_their_journeys(name):
    problem, optimum = solved_for_riders(name)
    assert problem.time_values.by_use == pytest.approx(VALUES.by_use, rel=1e-4)
    assert list(problem.neighbours(optimum.design)) == [] and problem.all_designs(1) == [optimum.design]
    for use, value in VALUES.by_use.items():
        dearer = problem.with_time_values(replace(VALUES, **{f"{use}_per_h": value + 6}))
        assert dearer.evaluate(optimum.design).objective > optimum.objective


@every_searched_problem
def test_each_value_of_time_that_it_accepts_moves_the_objective_by_the_time_spent(name):
    problem, optimum = solved_for_riders(name)
    riders = CASES[name].riders_per_h
    service = problem.level_of_service(optimum.design, list(riders))
    assert problem.time_values.wait_per_h and problem.time_values.transfer_per_h
    for use, value in problem.time_values.by_use.items():
        assert value in (None, VALUES.by_use[use])
        dearer = problem.with_time_values(replace(VALUES, **{f"{use}_per_h": VALUES.by_use[use] + 6}))
        hours_spent = CASES[name].hours * service[f"{use}_min"].to_numpy() @ list(riders.values()) / 60
        rise = dearer.evaluate(optimum.design).objective - optimum.objective
        assert rise == pytest.approx(0 if value is None else 6 * hours_spent, abs=1e-6 * optimum.objective)


@every_responsive_problem
def test_a_held_fare_reaches_every_market(name):
    problem, optimum = solved_for_riders(name)
    markets = list(CASES[name].riders_per_h)
    low, high = (problem.with_fare(fare).level_of_service(optimum.design, markets)["fare"] for fare in (1.0, 2.0))
    assert (high - low >= 1 - 1e-9).all()
    assert problem.with_fare(2.0).fare_rules.fare == 2.0
    assert problem.without_subsidy_cap().fare_rules.max_subsidy_per_h == np.inf


@every_searched_problem
def test_no_feasible_neighbour_passes_the_bound(name):
    problem, optimum = solved_for_riders(name)
    neighbours = list(problem.neighbours(optimum.design))
    assert neighbours and optimum.design not in neighbours
    feasible = [each for each in map(problem.evaluate, neighbours) if not each.violations]
    assert feasible
    if optimum.bound is not None:
        assert min(each.objective for each in feasible) >= optimum.bound * (1 - 1e-4)


@every_responsive_problem
def test_retuning_keeps_the_limits_and_costs_no_more(name):
    problem, optimum = solved_for_riders(name)
    retuned = problem.evaluate(problem.retune(optimum.design))
    assert retuned.violations == () and retuned.objective <= optimum.objective * (1 + 1e-6)
