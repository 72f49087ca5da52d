"""Blocks, edits to routes, and the cost of a change."""

from dataclasses import replace

import numpy as np
import pytest

from supply import NewRoute, RouteEdit, ServiceError, TransitNetwork
from supply.transit.blocks import NO_TRIP, BlockingRule, block_numbers, inferred_successors
from tests.feeds import TOWN_STOPS, TOWN_ZONES, line, read_quietly, town, write_feed


@pytest.fixture
def network(tmp_path):
    return TransitNetwork(read_quietly(town(tmp_path)), TOWN_ZONES, vehicle_cost_per_h=100, arrival_sd_min=0)


def fleet(problem):
    return problem.model.fleet(problem.today)


def starts(problem, route, heading="0"):
    timetable = problem.today
    own = (timetable.trips["route_id"] == route) & (timetable.trips["heading"] == heading)
    return (timetable.starts_s[own & problem.window.holds(timetable.starts_s)] / 60).tolist()


def test_vehicles_are_those_of_the_blocks_with_their_layovers(network):
    routes = network.evaluate(network.today).tables["routes"]
    assert routes["vehicles"].tolist() == pytest.approx([2, 1])
    assert routes["running_vehicles"].tolist() == pytest.approx([48 / 30, 40 / 60])
    assert fleet(network)[:3] == pytest.approx((3, 3, 3))
    assert fleet(network).bus_km_per_h == pytest.approx(4 * 8 + 2 * 4, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_trips_from_one_stop_take_as_many_blocks_as_overlap(tmp_path, seed):
    """With no deadheads the trips form an interval graph, whose fewest blocks are the most trips at once."""
    random = np.random.default_rng(seed)
    begins, lengths = random.integers(360, 900, 40), random.integers(10, 70, 40)
    trips = [line("1", "HNH", [0, 5, length], [begin])[0] for begin, length in zip(begins, lengths, strict=True)]
    timetable = read_quietly(write_feed(tmp_path, TOWN_STOPS, trips))
    successors = inferred_successors(timetable, BlockingRule(min_layover_min=4))
    linked = successors != NO_TRIP
    assert (timetable.starts_s[successors[linked]] >= timetable.ends_s[linked] + 240).all()
    assert block_numbers(successors).max() + 1 == max(
        ((begins <= at) & (at < begins + lengths + 4)).sum() for at in begins
    )


@pytest.mark.parametrize(("second_start", "blocks"), [(450, 2), (465, 1)])
def test_a_vehicle_needs_time_to_run_empty(tmp_path, second_start, blocks):
    timetable = read_quietly(write_feed(tmp_path, TOWN_STOPS, line("1", "WE", [0, 20], [420, second_start])))
    assert block_numbers(inferred_successors(timetable, BlockingRule())).max() + 1 == blocks  # 8 km take 19 minutes


def test_a_change_is_costed_by_one_rule_whatever_the_feeds_blocks(tmp_path):
    wasteful = [line("1", "HNH", [0, 10, 20], [start], block_id=start // 30 % 2)[0] for start in range(300, 840, 30)]
    other = line("2", "WE", [0, 20], [300])
    base = TransitNetwork(
        read_quietly(write_feed(tmp_path, TOWN_STOPS, wasteful + other)), TOWN_ZONES, vehicle_cost_per_h=1
    )
    assert (fleet(base).vehicles, fleet(base).by_rule) == pytest.approx((2, 1))
    for edit in (RouteEdit(shift_min=5), RouteEdit(headway_min=30)):
        assert fleet(replace(base, routes={"1": edit})).vehicles == pytest.approx(2)
    proposed = replace(
        base,
        timetable=read_quietly(
            write_feed(tmp_path / "new", TOWN_STOPS, line("1", "HNH", [0, 10, 20], range(300, 840, 30)))
        ),
    )
    assert (fleet(proposed).vehicles, fleet(proposed.set_against(base)).vehicles) == pytest.approx((1, 2))


def test_removing_shifting_and_speeding_up(network):
    assert fleet(replace(network, routes={"2": RouteEdit(remove=True)}))[:2] == pytest.approx((2, 2))
    assert starts(replace(network, routes={"2": RouteEdit(shift_min=7)}), "2") == [444, 504, 564]
    faster = replace(network, routes={"1": RouteEdit(speed_factor=1.2)})
    assert faster.level_of_service(faster.today, [("west", "east")])["ride_min"].iloc[0] == pytest.approx(20)


def test_a_headway_in_the_window_counts_every_vehicle_hour_that_it_adds(network):
    often = replace(network, routes={"2": RouteEdit(headway_min=30)})
    assert starts(often, "2") == list(range(437, 600, 30))
    assert starts(often, "2", "1") == list(range(437, 600, 30))
    # Six more trips of 20 minutes, with layovers of 10 between them, over 180 minutes.
    assert fleet(often).vehicles - 3 == pytest.approx((6 * 20 + 5 * 10) / 180)
    assert fleet(often).peak_vehicles == 4


def test_halving_a_frequency_keeps_the_trips_that_one_vehicle_can_run(network):
    half = replace(network, routes={"1": RouteEdit(headway_min=60)})
    assert sorted([*starts(half, "1"), *starts(half, "1", "1")]) == list(range(420, 600, 30))
    assert fleet(half).vehicles == pytest.approx(2, abs=0.05)


def test_a_new_route_runs_past_midnight(network):
    new = {"X": NewRoute(stops=["W", "E"], headway_min=30, run_times_min=[25])}
    for start, end in (("00:00", "01:00"), ("30:00", "31:00")):
        assert len(starts(replace(network, new_routes=new, start=start, end=end), "X")) == 2


def test_a_headway_keeps_the_shares_of_branches(tmp_path):
    trips = line("1", "WHE", [0, 10, 20], range(420, 600, 30)) + line("1", "WHN", [0, 10, 25], range(435, 600, 30))
    timetable = read_quietly(write_feed(tmp_path, TOWN_STOPS, trips))
    problem = TransitNetwork(timetable, TOWN_ZONES, vehicle_cost_per_h=1, routes={"1": RouteEdit(headway_min=30)})
    assert starts(problem, "1") == list(range(420, 600, 30))
    assert sorted(problem.today.stops.index[[pattern[-1] for pattern in problem.today.patterns]]) == list("EEENNN")


def test_a_new_route_serves_its_own_stop(network):
    stop = TOWN_ZONES.set_index("zone").loc["north", ["lat", "lon"]].tolist()
    opened = replace(network, new_routes={"X": NewRoute(stops=["W", stop], headway_min=20, run_times_min=[9])})
    found = opened.level_of_service(opened.today, [("north", "west")]).iloc[0]
    assert (found["ride_min"], found["transfers"]) == pytest.approx((9, 0))
    assert starts(opened, "X", "1") == list(range(420, 600, 20))
    assert fleet(opened).vehicles > fleet(network).vehicles + 18 / 20 - 0.4  # it may share route 1's layovers


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"routes": {"12": RouteEdit(remove=True)}}, "'12' is not a route that runs"),
        ({"routes": dict.fromkeys("12", RouteEdit(remove=True))}, "Every route is removed"),
        ({"routes": {"2": RouteEdit(headway_min=9)}, "start": "20:00", "end": "21:00"}, "no trip that starts"),
        ({"new_routes": {"1": NewRoute(stops=["W", "E"], headway_min=9, speed_kmh=20)}}, "has a route '1' already"),
        ({"new_routes": {"X": NewRoute(stops=["W", "Q"], headway_min=9, speed_kmh=20)}}, "'Q' is not a stop"),
        ({"new_routes": {"X": NewRoute(stops=["W", [10, 0]], headway_min=9, speed_kmh=20)}}, "latitude, longitude"),
        ({"trips": {("west", "south"): 1}}, "'south' is not a zone"),
        ({"routes": {"1": RouteEdit(shift_min=30)}, "start": "00:10"}, "from before midnight"),
        ({"end": "06:00"}, "write 25:00"),
        ({"fare": -1}, "0 or more"),
        ({"crowding_weight": 1}, "needs the vehicles' `capacity`"),
    ],
)
def test_faults(network, keys, says):
    with pytest.raises(ServiceError, match=says):
        replace(network, **keys)
