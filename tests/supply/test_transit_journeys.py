"""Skims and loads, against a plain shortest-path search, simulation and hand calculation."""

import heapq
import math
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pandas as pd
import pytest

from supply import NormalLateness, ServiceError, TransitNetwork
from tests.feeds import TOWN_ZONES, line, read_quietly, town, trip, write_feed, zones_at

START, END, HORIZON, THETA = 420, 480, 60, 0.025
WALK_MIN_PER_KM = 60 * 1.25 / 4.8


def network(feed, zones, trips=(), **keys):
    keys = {"start": "07:00", "end": "08:00", "arrival_sd_min": 0, "vehicle_cost_per_h": 100} | keys
    return TransitNetwork(read_quietly(feed), zones, dict(trips), **keys)


def service(problem, *markets):
    return problem.level_of_service(problem.today, list(markets))


def random_town(seed):
    """Stops in clusters, so that some are a walk apart; blocks, closed doors, and rules by stop, route and trip."""
    random = np.random.default_rng(seed)
    centres = random.uniform(0, 6, (4, 2))
    stops = {f"s{number}": tuple(centres[number % 4] + random.uniform(-0.15, 0.15, 2)) for number in range(9)}
    trips = []
    for route in "ABCD":
        pattern = random.choice(list(stops), random.integers(2, 5), replace=False).tolist()
        for number, time in enumerate(random.integers(START - 20, END + 30, 3).tolist()):
            for way in (pattern, pattern[::-1]):
                calls = []
                for stop in way:
                    dwell = int(random.integers(0, 2))
                    calls.append((stop, time, time + dwell, *(random.random(2) < 0.1).astype(int)))
                    time += dwell + int(random.integers(1, 9))
                time += int(random.integers(0, 14))
                trips.append(trip(route, calls, trip_id=f"t{len(trips)}", block_id=f"{route}{number}"))
    rules = {}
    for _ in range(25):
        ends = random.choice(list(stops), 2).tolist()
        named = [
            random.choice(["", "", *"ABCD"]),
            "",
            "",
            random.choice(["", "", "", f"t{random.integers(len(trips))}"]),
        ]
        rules[(*ends, *named)] = (int(random.integers(1, 4)), 60 * int(random.integers(0, 6)))
    zones = {f"z{number}": tuple(centre + random.uniform(-0.4, 0.4, 2)) for number, centre in enumerate(centres)}
    return stops, trips, rules, zones


def change(stops, rules, stop, feeder, other, receiver):
    """The walk and the time that a change needs; None if it cannot be made."""
    walk = WALK_MIN_PER_KM * math.dist(stops[stop], stops[other])
    for route, to_trip in [
        (feeder["route_id"], receiver["trip_id"]),
        ("", receiver["trip_id"]),
        (feeder["route_id"], ""),
        ("", ""),
    ]:
        if rule := rules.get((stop, other, route, "", "", to_trip)):
            needed = {1: 0, 2: rule[1] / 60, 3: None}[rule[0]]
            return None if needed is None else (min(walk, needed), needed)
    return (walk, max(walk, 2)) if math.dist(stops[stop], stops[other]) <= 0.25 else None


def cost_aboard(stops, trips, rules, first, destination, weights):
    """Dijkstra's search from being aboard as a trip leaves a stop."""
    walk_weight, _, transfer_weight = weights
    boardable = [(t, c) for t, each in enumerate(trips) for c, call in enumerate(each["calls"][:-1]) if not call[3]]
    heap, seen, best = [(0.0, first)], set(), math.inf
    while heap:
        cost, (t, c) = heapq.heappop(heap)
        calls = trips[t]["calls"]
        if (t, c) in seen or not START <= calls[c][2] <= END + HORIZON:
            continue
        seen.add((t, c))
        stop, arrives, departs, _, no_drop_off = calls[c + 1]
        cost += arrives - calls[c][2]
        if c + 2 < len(calls):
            heapq.heappush(heap, (cost + departs - arrives, (t, c + 1)))
        elif t % 2 == 0 and (pause := trips[t + 1]["calls"][0][2] - arrives) <= 15:
            heapq.heappush(heap, (cost + pause, (t + 1, 0)))
        if no_drop_off:
            continue
        if (apart := math.dist(stops[stop], destination)) <= 0.8:
            best = min(best, cost + walk_weight * WALK_MIN_PER_KM * apart)
        for u, d in boardable:
            other, _, leaves, *_ = trips[u]["calls"][d]
            if leaves >= arrives and (path := change(stops, rules, stop, trips[t], other, trips[u])):
                walk, needed = path
                if leaves >= arrives + needed:
                    extra = 5 + walk_weight * walk + transfer_weight * (leaves - arrives - walk)
                    heapq.heappush(heap, (cost + extra, (u, d)))
    return best


def plain_cost(stops, trips, rules, origin, destination, weights):
    ways = []  # the time of leaving home, and the cost without the first wait
    for t, each in enumerate(trips):
        for c, (stop, _, departs, no_pickup, _) in enumerate(each["calls"][:-1]):
            if not no_pickup and (apart := math.dist(stops[stop], origin)) <= 0.8:
                walk = WALK_MIN_PER_KM * apart
                ways.append(
                    (departs - walk, weights[0] * walk + cost_aboard(stops, trips, rules, (t, c), destination, weights))
                )
    total, rate = 0.0, THETA * weights[1]
    for early, late in pairwise(sorted({START, END, *(leaves for leaves, _ in ways if START < leaves < END)})):
        least = min((cost + weights[1] * (leaves - late) for leaves, cost in ways if leaves >= late), default=math.inf)
        total += math.exp(-THETA * least) * (1 - math.exp(-rate * (late - early))) / rate
    return -math.log(total / (END - START)) / THETA if total else math.inf


@pytest.mark.parametrize("seed", range(12))
def test_skims_equal_a_plain_search_and_loads_add_up_to_them(tmp_path, seed):
    stops, trips, rules, zones = random_town(seed)
    names = ["from_stop_id", "to_stop_id", "from_route_id", "to_route_id", "from_trip_id", "to_trip_id"]
    rows = [(*ends, *rule) for ends, rule in rules.items()]
    transfers = pd.DataFrame(rows, columns=[*names, "transfer_type", "min_transfer_time"])
    weights = (2, 2, 2) if seed % 2 else (1.5, 2.5, 1.2)
    markets = list(permutations(zones, 2))
    problem = network(
        write_feed(tmp_path, stops, trips, transfers=transfers),
        zones_at(zones),
        dict.fromkeys(markets, 3.0),
        horizon_min=HORIZON,
        **dict(zip(("walk_weight", "wait_weight", "transfer_weight"), weights, strict=True)),
    )
    expected = [plain_cost(stops, trips, rules, zones[one], zones[other], weights) for one, other in markets]
    assert np.isfinite(expected).any()
    assert service(problem, *markets)["cost_min"].tolist() == pytest.approx(expected, rel=1e-5)

    for each in (problem, replace(problem, arrival_sd_min=2)):
        served, tables = service(each, *markets).query("cost_min < inf"), each.evaluate(each.today).tables
        assert tables["routes"]["boardings_per_h"].sum() == pytest.approx(3 * (1 + served["transfers"]).sum())
        assert tables["stops"]["alightings_per_h"].sum() == pytest.approx(tables["routes"]["boardings_per_h"].sum())
        assert tables["transfers"]["riders_per_h"].sum() == pytest.approx(3 * served["transfers"].sum())


STOPS = {"A": (0, 0), "B": (5, 0), "C": (10, 0)}
ZONES = zones_at(STOPS)


@pytest.mark.parametrize(("headway", "wait"), [(10, 4.8), (60, 23.0)])
def test_riders_plan_around_a_long_headway(tmp_path, headway, wait):
    feed = write_feed(tmp_path, STOPS, line("1", "AB", [0, 15], range(420, 720, headway)))
    found = service(network(feed, ZONES), ("A", "B"), ("B", "A"))
    assert found.iloc[0][["wait_min", "ride_min"]].tolist() == pytest.approx([wait, 15], abs=0.05)
    assert found["wait_min"].iloc[1] == math.inf


@pytest.mark.parametrize(("slack", "timed"), [(2, False), (4, False), (7, False), (1, True)])
def test_lateness_agrees_with_simulation(tmp_path, slack, timed):
    onward = [480 + 15 + slack, 480 + 15 + slack + 3, 480 + 45]
    trips = line("1", "AB", [0, 15], [480]) + line("2", "BC", [0, 10], onward)
    rules = {"transfers": "from_stop_id,to_stop_id,transfer_type\nB,B,1\n"} if timed else {}
    problem = network(write_feed(tmp_path, STOPS, trips, **rules), ZONES, lateness={"1": NormalLateness(2.5, 0.5)})
    found = service(problem, ("A", "C")).iloc[0]

    late = np.maximum(np.random.default_rng(0).normal(0.5, 2.5, 400_000), 0)
    caught = np.full(len(late), onward[0]) if timed else np.array(onward)[np.searchsorted(onward, 495 + late + 2)]
    if timed:  # the receiver holds, and makes up the time
        late = np.minimum(late, slack)
    assert found["transfer_min"] == pytest.approx((caught - 495 - late).mean(), abs=0.04)
    assert found["ride_min"] == pytest.approx(25 + late.mean(), abs=0.04)


def test_another_trip_never_raises_a_cost(tmp_path):
    stops, trips, _, zones = random_town(3)
    markets = list(permutations(zones, 2))
    for each in trips:
        del each["block_id"]
    costs = [
        service(
            network(write_feed(tmp_path / str(count), stops, trips[:count]), zones_at(zones), arrival_sd_min=2),
            *markets,
        )
        for count in (3, 9, 15, 24)
    ]
    for fewer, more in pairwise(costs):
        assert (more["cost_min"] <= fewer["cost_min"] + 1e-9).all()
    assert (costs[-1]["cost_min"] < costs[0]["cost_min"]).any()


FARES = "fare_id,price,currency_type,transfers,transfer_duration\n"


@pytest.mark.parametrize(
    ("fares", "rules", "expected"),
    [
        ("one,2,USD,0,\n", "", [2, 4]),
        ("one,2,USD,0,\nday,3,USD,,\n", "", [2, 3]),
        ("one,2,USD,1,300\n", "", [2, 4]),  # the change comes too late for the ticket
        ("one,2,USD,1,7200\n", "", [2, 2]),
        ("one,2,USD,,\nexpress,5,USD,,\n", "fare_id,route_id\none,1\nexpress,2\n", [2, 7]),
        ("near,1,USD,,\nfar,2.5,USD,,\n", "fare_id,origin_id,destination_id\nnear,W,H\nfar,W,N\n", [1, 2.5]),
    ],
)
def test_the_feeds_fares(tmp_path, fares, rules, expected):
    problem = network(town(tmp_path, fare_attributes=FARES + fares, fare_rules=rules), TOWN_ZONES, fare="feed")
    assert service(problem, ("west", "centre"), ("west", "north"))["fare"].tolist() == pytest.approx(expected)


def test_a_journey_with_no_fare_is_refused(tmp_path):
    feed = town(tmp_path, fare_attributes=FARES + "one,2,USD,,\n", fare_rules="fare_id,route_id\none,1\n")
    with pytest.raises(ServiceError, match="no fare for a journey from 'west' to 'north'"):
        service(network(feed, TOWN_ZONES, fare="feed"), ("west", "north"))


def test_jobs_within_reach_are_a_mean_over_the_window(tmp_path):
    feed = write_feed(tmp_path, STOPS, line("1", "ABC", [0, 20, 50], range(420, 720, 30)))
    problem = network(feed, ZONES.assign(jobs=[7, 300, 60]))
    reached = problem.evaluate(problem.today).tables["zones"].loc["A"].filter(like="jobs")
    assert reached.tolist() == pytest.approx([300 * 10 / 30, 300 * 25 / 30, 300 + 60 * 10 / 30])


def test_crowding_makes_two_routes_cost_the_same(tmp_path):
    trips = line("fast", "AB", [0, 20], [480]) + line("slow", "AB", [0, 24], [480])
    keys = {"capacity": 50, "crowding_weight": 1, "crowding_gap": 1e-6}
    problem = network(write_feed(tmp_path, STOPS, trips), ZONES, {("A", "B"): 90}, **keys)
    evaluation = problem.evaluate(problem.today)
    fast, slow = evaluation.tables["routes"]["peak_load"]
    assert fast + slow == pytest.approx(90) and evaluation.converged
    assert 20 * (1 + (fast / 50) ** 2) == pytest.approx(24 * (1 + (slow / 50) ** 2), rel=1e-3)
    uncrowded = replace(problem, crowding_weight=0)
    assert uncrowded.evaluate(uncrowded.today).tables["trips"]["over_capacity"].tolist() == [True]
