"""The search for a network's timetable, against enumeration, the terminal's model and its own exported feed."""

import io
import itertools
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from modeshift.formats.gtfs.writer import as_gtfs
from supply import InfeasibleError, Route, RouteEdit, ServiceError, TimedTransfer, TransitNetwork
from supply.goals import Response
from supply.transit.passes import Weights
from supply.transit.search import run
from supply.transit.search.moves import Moves
from supply.transit.search.screening import Screen
from supply.transit.search.smoothing import smoothed
from tests.feeds import TOWN_ZONES, line, read_quietly, town, write_feed, zones_at

STOPS = {"W": (-4, 0), "P": (0, 0), "Q": (5, 0), "E": (9, 0)}
TOWN_TRIPS = {("west", "centre"): 60, ("west", "north"): 40, ("north", "east"): 30, ("east", "west"): 10}


def two_hubs(folder, seed, **keys):
    """A feeder into P, a trunk from P to Q, and a feeder out of Q. Each runs one way, so that the designs are few."""
    random, trips = np.random.default_rng(seed), []
    for route in ("WP", "PQ", "QE"):
        starts = range(300 + 10 * int(random.integers(3)), 720, 30)
        trips += line(route, route, [0, int(random.integers(8, 22))], starts)
    riders = {pair: random.uniform(5, 60) for pair in itertools.combinations(STOPS, 2)}
    keys = {"method": "search", "end": "09:00", "headways_min": (20, 60), "step_min": 15, "hubs": ["P", "Q"]} | keys
    timetable = read_quietly(write_feed(folder, STOPS, trips))
    return TransitNetwork(timetable, zones_at(STOPS), riders, vehicle_cost_per_h=random.uniform(40, 160), **keys)


def town_network(folder, **keys):
    keys = {"method": "search", "vehicle_cost_per_h": 60, "end": "09:00"} | keys
    return TransitNetwork(read_quietly(town(folder)), TOWN_ZONES, TOWN_TRIPS, **keys)


def some_designs(problem, count):
    moves = Moves(problem.limits.scheduler, np.random.default_rng(0))
    for _ in range(count):
        plans = map(moves.at_random, range(len(moves.space.routes)))
        yield tuple(plan._replace(slacks=tuple((2,) * len(each) for each in plan.slacks)) for plan in plans)


def test_enumeration_is_the_least_of_every_timetable_evaluated_in_full(tmp_path):
    problem = two_hubs(tmp_path, 0, headways_min=(60,), step_min=30)
    scheduler = problem.limits.scheduler
    costs = [problem.evaluate(scheduler.timetable(design)).objective for design in scheduler.space.all_designs()]
    optimum = problem.optimize()
    assert len(costs) == scheduler.space.size == 64
    assert optimum.proven and optimum.objective == pytest.approx(min(costs)) and min(costs) < np.median(costs)


@pytest.mark.parametrize(
    ("seed", "limits"),
    [
        (1, {}),
        (2, {"max_subsidy_per_h": "today"}),
        (3, {"max_peak_vehicles": 4}),
        (4, {"max_changed_routes": 1}),
    ],
)
def test_the_local_search_equals_enumeration_on_two_hubs(tmp_path, monkeypatch, seed, limits):
    problem = two_hubs(tmp_path, seed, **limits)
    enumerated = problem.optimize(quick=True)
    monkeypatch.setattr(run, "MOST_ENUMERATED", 0)
    searched = problem.optimize()
    assert enumerated.proven and searched.bound is None
    assert searched.objective == pytest.approx(enumerated.objective, rel=1e-6)
    assert searched.objective < problem.evaluate(problem.today).objective


def test_one_hub_agrees_with_the_terminal(tmp_path):
    """Two routes that take an hour to go round, with riders who come at random and change at the hub."""
    stops, headways = {"H": (0, 0), "A": (6, 0), "B": (0, 6)}, (10, 20, 30, 60)
    riders = {("A", "B"): 20.0, ("B", "A"): 20.0}
    routes = [Route(name, round_trip_min=60, ride_min=30, vehicle_cost_per_h=40) for name in "AB"]
    terminal = TimedTransfer(routes, wait_value_per_h=20, ride_value_per_h=10, headways_min=headways)
    best = terminal.with_riders(riders).optimize()

    def network(headway, later, **keys):
        trips = line("A", "HAH", [0, 30, 60], range(300, 1200, headway))
        trips += line("B", "HBH", [0, 30, 60], range(300 + later, 1200, headway))
        timetable = read_quietly(write_feed(tmp_path / str(headway), stops, trips))
        keys |= {"arrival_sd_min": 0, "min_transfer_min": 0, "transfer_penalty_min": 0, "vehicle_cost_per_h": 40}
        return TransitNetwork(timetable, zones_at(stops), riders, departure_sensitivity_per_min=1e-4, **keys)

    found = network(60, 10, end="15:00", method="search", headways_min=headways, step_min=10).optimize(quick=True)
    first, second = found.design.searched.plans
    assert first == second and best.evaluation.tables["routes"]["headway_min"].tolist() == [first.headway] * 2
    # The terminal has no end to its window, so costs are compared with that design running all day.
    assert network(first.headway, 0).optimize().objective == pytest.approx(best.objective, rel=1e-3)


def test_quick_costs_equal_the_skims_of_the_very_timetable(tmp_path):
    problem = town_network(tmp_path)
    model, scheduler, pairs = problem.model, problem.limits.scheduler, np.nonzero(~np.eye(4, dtype=bool))
    layout = model.router(problem.today).graph.layout
    screen = Screen(layout, Weights.of(model.routing), *pairs)
    for design in some_designs(problem, 6):
        quick = screen.costs_min(scheduler.graph(scheduler.schedule(design), layout)[0])
        assert quick == pytest.approx(model.skims(scheduler.timetable(design))["cost_min"][pairs], abs=2e-3)


def test_an_exported_design_keeps_its_costs_and_the_rest_of_the_day(tmp_path):
    problem = town_network(tmp_path / "feed", min_layover_min=3)
    for design in some_designs(problem, 3):
        timetable = problem.limits.scheduler.timetable(design)
        (tmp_path / "design.zip").write_bytes(as_gtfs(timetable))
        again = replace(problem, timetable=read_quietly(tmp_path / "design.zip"), method="today")
        costs = again.evaluate(again.today).costs.drop("vehicles")
        assert costs.tolist() == pytest.approx(problem.evaluate(timetable).costs.drop("vehicles").tolist())

        with zipfile.ZipFile(io.BytesIO(as_gtfs(timetable))) as feed:
            trips, calls = (pd.read_csv(feed.open(f"{name}.txt")) for name in ("trips", "stop_times"))
        minutes = pd.to_timedelta(calls["departure_time"]).dt.total_seconds().groupby(calls["trip_id"])
        trips = trips.join((minutes.agg(["min", "max"]) / 60), on="trip_id").sort_values("min")
        trips = trips[trips["service_id"] == 20260304]
        layovers = trips.groupby("block_id")["min"].shift(-1) - trips["max"]
        assert layovers.min() >= 5  # today's are 6 and 10 minutes
        outside = trips.query("min < 420 or min >= 540")
        assert len(outside) == (~problem.window.holds(problem.today.starts_s) & (problem.today.trips["day"] == 0)).sum()
        hours = ((trips["max"] - trips["min"]).sum() + layovers[layovers <= 60].sum()) / 60
        todays_hours = (2 * (18 * 30 - 6) + 18 * 30 - 10) / 60
        added = problem.evaluate(timetable).vehicles - problem.evaluate(problem.today).vehicles
        assert added == pytest.approx((hours - todays_hours) / 2)


def test_a_design_from_an_edited_timetable_is_costed_at_its_own_blocks(tmp_path):
    for minutes in range(1, 30, 4):
        problem = town_network(tmp_path, routes={"2": RouteEdit(shift_min=minutes)})
        scheduler = problem.limits.scheduler
        design = (scheduler.space.as_today[0], scheduler.space.as_today[1]._replace(offsets=(1, 1)))
        blocked = scheduler.schedule(design).duties.mean_vehicles(problem.window).sum()
        assert problem.evaluate(scheduler.timetable(design)).vehicles == pytest.approx(blocked, abs=0.02)


def test_limits_hold(tmp_path):
    free = town_network(tmp_path, vehicle_cost_per_h=20)
    headways = free.optimize(quick=True).tables["design"]["headway_min"]
    assert (headways < [30, 60]).all()

    def design(**limits):
        optimum = replace(free, **limits).optimize(quick=True)
        assert not optimum.evaluation.violations
        return optimum

    assert free.model.fleet(design(max_peak_vehicles=4).design).peak_vehicles == 4
    assert design(max_subsidy_per_h=100).evaluation.operator_cost_per_h <= 100
    assert design(routes={"2": RouteEdit(held=True)}).tables["design"].loc["2", "change"] == "held"
    assert design(max_changed_routes=0).design is free.today
    assert design(bays={"H": 1}).tables["hubs"].loc["H", "bays_needed"] == 1


def test_a_limit_on_the_peak_holds_just_after_the_window_too(tmp_path):
    problem = town_network(tmp_path, vehicle_cost_per_h=5, min_layover_min=5, max_peak_vehicles="today")
    assert problem.optimize(quick=True).design.trips.query("day == 0")["block"].nunique() == 3


def test_today_is_the_bases_whatever_a_policy_changes(tmp_path):
    base = town_network(tmp_path, fare=2, method="today")
    limits = {"max_peak_vehicles": "today", "max_subsidy_per_h": "today", "method": "search"}
    policy = replace(base, fare=0, routes={"2": RouteEdit(remove=True)}, **limits).set_against(base)
    assert (policy.limits.max_peak_vehicles, policy.limits.max_subsidy_per_h) == pytest.approx((3, 3 * 60 - 2 * 140))


def test_a_deep_cut_in_a_short_window_leaves_the_vehicles_that_run(tmp_path):
    trips = [each for start in range(300, 720, 5) for each in line("1", ["W", "P", "W"], [0, 50, 100], [start])]
    timetable = read_quietly(write_feed(tmp_path, STOPS, trips))
    keys = {"vehicle_cost_per_h": 1000, "end": "07:30", "method": "search", "headways_min": [30]}
    optimum = TransitNetwork(timetable, zones_at(STOPS), {("W", "P"): 5}, **keys).optimize(quick=True)
    assert optimum.evaluation.vehicles == pytest.approx(optimum.evaluation.tables["routes"]["running_vehicles"].sum())


def test_the_longest_headway_is_the_longest_gap_in_either_direction(tmp_path):
    trips = line("1", "WP", [0, 10], range(300, 720, 15)) + line("1", "PW", [0, 10], [420, 430, 440, 450, 600])
    timetable = read_quietly(write_feed(tmp_path, STOPS, trips))
    keys = {"vehicle_cost_per_h": 100, "end": "09:00", "method": "search", "max_headway_min": 30}
    problem = TransitNetwork(timetable, zones_at(STOPS), {("W", "P"): 50}, **keys)
    assert problem.evaluate(problem.today).violations == ("Route '1' has a gap of 90 min, past `max_headway_min`.",)
    assert problem.optimize(quick=True).design.searched.plans[0].headway > 0


def test_limits_that_today_breaks_are_mended(tmp_path):
    dear = town_network(tmp_path, vehicle_cost_per_h=2000)
    assert replace(dear, max_headway_min=20).optimize(quick=True).tables["design"]["headway_min"].max() == 20
    crowded = replace(dear, capacity=35)
    assert crowded.evaluate(crowded.today).violations
    assert crowded.optimize(quick=True).evaluation.tables["trips"]["peak_load"].max() <= 35
    with pytest.raises(InfeasibleError, match="past the limit of 2"):
        replace(dear, max_headway_min=10, max_peak_vehicles=2).optimize(quick=True)


def test_ranked_changes_add_up_to_the_gain(tmp_path):
    problem = two_hubs(tmp_path, 5, holdout_share=0.5)
    optimum = problem.optimize()
    gain, tables = problem.evaluate(problem.today).objective - optimum.objective, optimum.tables
    assert tables["changes"]["welfare_per_h"].sum() == pytest.approx(gain, rel=1e-3)
    assert tables["frontier"].query("chosen")["welfare_per_h"].item() == pytest.approx(gain, rel=1e-3)
    assert tables["design"][["today_vehicles", "added_vehicles"]].sum().sum() == pytest.approx(
        optimum.evaluation.vehicles
    )
    assert tables["holdout"]["pairs"].sum() == 6


def test_a_thin_survey_is_checked_on_unseen_trips_by_default(tmp_path, monkeypatch):
    problem = two_hubs(tmp_path, 5, headways_min=(60,), step_min=30)
    assert "holdout" not in problem.optimize().tables
    monkeypatch.setattr(run, "_LEAST_HELD_OUT_PAIRS", 2)
    monkeypatch.setattr(run, "_THIN_SHARE", 1.1)
    assert problem.optimize().tables["holdout"].index.tolist() == ["seen", "unseen"]


def test_an_interrupt_keeps_the_best_so_far(tmp_path):
    problem, steps = town_network(tmp_path, vehicle_cost_per_h=20), itertools.count()

    def interrupt(_):
        if next(steps) == 8:
            raise KeyboardInterrupt

    optimum = problem.search(progress=interrupt)
    assert "interrupted" in optimum.warnings[-1] and optimum.objective < problem.evaluate(problem.today).objective


def test_smoothing_keeps_every_trip_and_spreads_it(tmp_path):
    problem = town_network(tmp_path)
    goal = problem.limits.least_cost_goal(problem.evaluate(problem.today))
    is_served = np.isfinite(problem.model.skims(problem.today)["cost_min"])
    spread = smoothed(goal, problem.model, is_served, 3.0)
    assert spread.response.riders_per_h.sum() == pytest.approx(140) and len(spread.markets) == 12
    assert smoothed(goal, problem.model, is_served, 0.1).response.riders_per_h.tolist() == pytest.approx(
        [60, 40, 10, 30]
    )


def test_the_response_is_a_binary_logit():
    riders, saving = Response(*np.array([[30.0], [0.3], [0.05], [0.2], [0.0]])).to(np.array([-10.0]))
    odds = 0.3 / 0.7 * np.exp(0.5)
    assert riders == pytest.approx(100 * odds / (1 + odds))
    assert saving == pytest.approx(100 * 0.2 / 0.05 * np.log((1 + odds) * 0.7))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hubs": ["Hub"]}, "not a stop's name or id"),
        ({"bays": {"H": 0}}, "Give 1 or more"),
        ({"headways_min": (7.5,)}, "whole minutes"),
        ({"max_headway_min": 2}, "List a shorter one"),
        ({"max_peak_vehicles": "now"}, '"today"'),
    ],
)
def test_bad_limits_are_refused(tmp_path, keys, message):
    with pytest.raises(ServiceError, match=message):
        town_network(tmp_path, **keys)
