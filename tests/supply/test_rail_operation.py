"""Rail lines that an agency can run, and the search on long ones: against hand calculation and enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from supply import (
    CLOCK_FACE,
    Feeder,
    InfeasibleError,
    NormalLateness,
    RailFeeder,
    RailPlan,
    Schedule,
    ServiceError,
    Station,
)
from supply.rail.network import best_for_group, network_of, variants_of
from supply.search.effort import Effort
from supply.transfers.branch_and_bound import search
from tests.supply.papers import reachable
from tests.supply.rail_lines import long_line

UNTIMED = Schedule(20, timed=False)


def one_feeder(today=None, meets_train=None, **options):
    """The bus runs 40 minutes and rests 5, and dwell takes 0.2 buses. Trains run 40, and dwell takes 0.1 of one."""
    stations = [Station("A", 0), Station("B", 10, meets_train=meets_train), Station("C", 20)]
    feeder = Feeder("bus", "B", length_km=10, layover_min=5, today=today)
    rates = {"bus_boardings_per_h": 1800, "train_boardings_per_h": 3600, "bus_speed_kmh": 30, "train_speed_kmh": 60}
    costs = {"wait_value_per_h": 8, "ride_value_per_h": 5, "bus_cost_per_h": 70, "train_cost_per_h": 200}
    line = RailFeeder(stations, [feeder], **rates, **costs, **options)
    return line.with_riders({("bus", "C"): 120, ("C", "bus"): 60})


def fleets(line, design):
    tables = line.evaluate(design).tables
    return [tables["routes"]["vehicles"]["bus"], tables["train"]["vehicles"]["train"]]


def punctual(line):
    return replace(line, routes=[replace(route, lateness=NormalLateness()) for route in line.routes])


def small_line(seed, feeders, **options):
    """Boarding is slow, so that dwell decides some fleets."""
    rates = {"bus_boardings_per_h": 600, "train_boardings_per_h": 3000}
    return long_line(seed, 3, feeders, min_layover_min=4, train_layover_min=9, train_cost_per_h=150, **rates, **options)


def test_fleets_by_hand():
    design = RailPlan(20, {"bus": Schedule(20, slack_min=12)}, {"B": 1})
    assert fleets(one_feeder(), design) == pytest.approx([57 / 20 + 0.2, 40 / 20 + 0.1])
    assert fleets(one_feeder(train_layover_min=10, min_layover_min=7), design) == pytest.approx([59 / 20 + 0.2, 2.6])
    whole = one_feeder(whole_vehicles=True)
    assert fleets(whole, design) == [4, 3]  # dwell alone calls for the last of each
    assert whole.evaluate(design).operator_cost_per_h == 4 * 70 + 3 * 200


def test_today_is_a_design_with_its_own_layover():
    line = one_feeder(Schedule(15, 2), 2, train_headway_min=15, min_layover_min=10)
    assert line.today == RailPlan(15, {"bus": Schedule(15, 2)}, {"B": 2})
    assert fleets(line, line.today)[0] == pytest.approx(47 / 15 + 0.2)
    assert line.optimize().tables["operations"].index[0] == "today"
    assert one_feeder(UNTIMED).today is None and one_feeder(train_headway_min=15).today is None

    kept = replace(line, method="today", headways_min=[20])
    optimum = kept.optimize()
    assert optimum.design == line.today and optimum.bound is None and "not a listed headway" in optimum.warnings[0]
    assert kept.all_designs(1) == [line.today] and not list(kept.neighbours(line.today))
    assert kept.retune(line.today) == kept.admitted(line.today) == line.today
    assert kept.admitted(RailPlan(20, {"bus": UNTIMED})) is None


def test_a_search_is_never_worse_than_a_today_that_keeps_the_limits():
    best = one_feeder().optimize().design
    line = one_feeder(best.routes["bus"], best.directions["B"], train_headway_min=best.train_headway_min)
    optimum = replace(line, min_layover_min=30).optimize()
    assert optimum.design == line.today and optimum.bound <= optimum.objective


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ({"today": UNTIMED, "method": "today"}, "Give `train_headway_min`"),
        ({"train_headway_min": 15, "method": "today"}, "'bus': method"),
        ({"today": Schedule(30), "meets_train": 1, "train_headway_min": 15}, "meets every train"),
        ({"today": Schedule(15, offset_min=3), "meets_train": 1, "train_headway_min": 15}, "no `offset_min`"),
        ({"today": Schedule(15, 20), "meets_train": 1, "train_headway_min": 15}, "does not fit its headway"),
        ({"today": Schedule(15), "train_headway_min": 15}, "`meets_train` of 1 or 2"),
        ({"meets_train": 3}, "from 1 to 2"),
    ],
)
def test_a_today_that_does_not_fit_is_refused(arguments, says):
    with pytest.raises(ServiceError, match=says):
        one_feeder(**arguments)


def test_a_list_that_leaves_no_headway_is_refused():
    with pytest.raises(InfeasibleError, match="fill one every 10 min"):
        one_feeder(headways_min=[15, 30], train_capacity=20).optimize()
    with pytest.raises(InfeasibleError, match="'bus' has no headway"):
        one_feeder(headways_min=[15, 30], bus_capacity=20).optimize()


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {"whole_vehicles": True}),
        (1, {"whole_vehicles": True, "bus_capacity": 40}),
        (2, {}),
        (3, {"whole_vehicles": True, "operation": "timed"}),
        (4, {"whole_vehicles": True, "operation": "uncoordinated", "max_headway_min": 20}),
    ],
)
def test_the_optimum_is_the_best_of_all_listed_designs(seed, options):
    line = punctual(small_line(seed, 2, headways_min=[12, 20, 30], **options))
    designs = line.all_designs(1000)
    least = min(each.objective for each in map(line.evaluate, designs) if not each.violations)
    optimum = line.optimize()
    assert optimum.objective == pytest.approx(least) and optimum.proven and optimum.design in designs
    assert line.all_designs(len(designs)) == designs and line.all_designs(len(designs) - 1) is None
    assert all(line.admitted(design) == design for design in designs)
    assert reachable(line, optimum.design, repr) == set(map(repr, designs))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("headways", [(), (15, 20, 30)])
def test_no_design_on_a_grid_beats_whole_vehicles_or_their_bound(seed, headways):
    line = small_line(seed, 1, whole_vehicles=True, headways_min=headways)
    (station,) = line.model.feeder_stations
    network, untimed = network_of(line.model, line.search_options), []
    least = math.inf
    for cycle, (variant, hub) in itertools.product(headways or np.arange(10, 50, 1.0), enumerate(network.places[0])):
        for slack in np.arange(0, 8, 0.1 if headways else 0.5):
            pulse = hub.pulse(cycle, np.array([1, 1]), np.array([slack, 0]))
            least = min(least, network.plan(cycle, [variant], [pulse]).cost)
    optimum = line.optimize()
    assert optimum.bound <= optimum.objective <= least * (1 + 1e-6) and not optimum.evaluation.violations
    assert optimum.gap < 0.005 and optimum.evaluation.vehicles % 1 == 0

    alone = replace(line, operation="uncoordinated").optimize()
    for factor in (0.75, 0.999, 1.001, 4 / 3):
        bus = Schedule(factor * alone.design.routes["F0"].headway_min, timed=False)
        untimed += [replace(alone.design, routes={station.route_names[0]: bus})]
        untimed += [replace(alone.design, train_headway_min=factor * alone.design.train_headway_min)]
    assert all(each.violations or each.objective >= alone.bound for each in map(line.evaluate, untimed))


def test_steps_keep_to_the_list_even_from_a_design_that_does_not():
    line = one_feeder(headways_min=CLOCK_FACE, max_headway_min=20)
    off_the_list = RailPlan(20, {"bus": Schedule(17, timed=False)})
    assert line.admitted(off_the_list) is None and "not a listed" in line.evaluate(off_the_list).violations[0]
    steps = {(each.train_headway_min, each.routes["bus"].headway_min) for each in line.neighbours(off_the_list)}
    assert steps == {(20, 15), (20, 20)}
    assert small_line(0, 1, headways_min=CLOCK_FACE).all_designs(10**6) is None  # its slack is continuous


def test_steps_reach_the_headways_that_just_fit_whole_fleets():
    steps = list(one_feeder(whole_vehicles=True).neighbours(RailPlan(20, {"bus": UNTIMED})))
    for train, bus in [(40 / 1.9, 20), (40 / 2.9, 20), (20, 45 / 1.8), (20, 45 / 2.8)]:
        assert pytest.approx((train, bus)) in [(s.train_headway_min, s.routes["bus"].headway_min) for s in steps]


def test_retuning_for_a_few_more_riders_adds_no_vehicle():
    line = one_feeder(whole_vehicles=True)
    best = line.optimize()
    busier = line.with_riders({("bus", "C"): 122, ("C", "bus"): 61})
    assert busier.evaluate(best.design).vehicles > best.evaluation.vehicles
    assert busier.evaluate(busier.retune(best.design)).vehicles == best.evaluation.vehicles


def test_searching_each_station_apart_finds_what_the_joint_search_misses():
    line = long_line(14, 10, 12)  # searching its stations only together ends 0.1% too high
    optimum, network = line.optimize(), network_of(line.model, line.search_options)
    timed = {name for name, schedule in optimum.design.routes.items() if schedule.timed}
    for place, station in enumerate(line.model.feeder_stations):
        for name, variant in itertools.product(set(station.route_names) - timed, range(len(station.directions))):
            variants = variants_of(line.model, optimum.design)
            variants[place] = variant
            assert optimum.objective <= best_for_group(line.model, network, variants, timed | {name}).cost
    assert optimum.objective < search(network, Effort()).plan.cost * 0.9995


def test_a_timed_feeder_leaves_with_its_train():
    line, design = one_feeder(), RailPlan(20, {"bus": Schedule(20, slack_min=3.2)}, {"B": 1})
    table = line.departures(design, 420, 480).set_index(["station", "route"]).sort_index()
    # Direction 1 takes 10 min to B, and 40 s there. Three trains come back to A after 60 min, each 20 s before it.
    assert table.loc[("A", "train 1"), "departs_min"].tolist() == [420, 440, 460]
    assert table.loc[("B", "train 1"), "departs_min"].tolist() == [431, 451, 471]
    assert table.loc[("B", "train 2"), ["departs_min", "vehicle"]].to_numpy().tolist() == [[430, 2], [450, 3], [470, 1]]
    assert table.loc[("B", "bus")].to_numpy().tolist() == [[428, 431, 4], [448, 451, 5], [468, 471, 6]]
    assert line.peak_vehicles(design) == 3 + 3 == line.departures(design)["vehicle"].nunique()
    assert len(line.departures(design, 420, 421)) == 1
    with pytest.raises(ServiceError, match="End later"):
        line.departures(design, 480, 420)


@pytest.mark.parametrize("seed", range(3))
def test_whole_vehicles_on_whole_minutes_run_their_timetable(seed):
    line = small_line(seed, 4, whole_vehicles=True, headways_min=[15, 20, 30], operation="timed")
    optimum = line.optimize(quick=True)
    table = line.departures(optimum.design, 420, 720)
    assert table["vehicle"].nunique() == line.peak_vehicles(optimum.design, 420, 720) <= optimum.evaluation.vehicles
    for route in line.routes:
        here = table[table["station"] == route.station].groupby("route")["departs_min"].agg(list)
        direction = optimum.design.directions.get(route.station, 1 if route.station == "S0" else 2)
        assert here[route.name] == here[f"train {direction}"]
