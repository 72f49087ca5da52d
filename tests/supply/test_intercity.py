import math
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pytest

from supply import Group, InfeasibleError, IntercityRoute, ServiceError, Town
from supply.intercity import search
from tests.supply.corridors import lan_chiou, random_corridor


def group(*routes, hubs=(), headways=None):
    return Group(list(map(str, routes)), hubs, headways)


TABLE_7 = {
    (6, 8, 11): (110, [55000, 0, 34000, 3200, 58320, 1418]),
    (1, 4, 5, 9): (120, [45600, 0, 28000, 9200, 87480, 2067]),
    (2, 3, 7): (170, [40800, 0, 18000, 6000, 38880, 988]),
}


@pytest.mark.parametrize("routes", TABLE_7)
def test_the_printed_feeder_networks(routes):
    result = lan_chiou().evaluate([group(*routes)])
    assert set(result.design[0].headways_min.values()) == {TABLE_7[routes][0]}
    assert result.costs.tolist() == pytest.approx(TABLE_7[routes][1], abs=1)


def test_a_tenth_of_the_local_road_accounts_for_the_printed_totals():
    def with_slip(result):
        return result.objective - sum(
            360 * 60 / each.headways_min["trunk"] for each in result.design if len(each.routes) == 1
        )

    problem = lan_chiou()
    direct = problem.evaluate(problem.all_direct)
    printed = problem.evaluate([*(group(*routes) for routes in TABLE_7), *map(group, (10, 12, 13, 14, 15))])
    stepwise = lan_chiou(method="stepwise").optimize()
    assert direct.tables["groups"]["headway_min"].tolist() == [
        345,
        330,
        325,
        325,
        320,
        140,
        175,
        200,
        215,
        110,
        140,
        165,
        95,
        125,
        90,
    ]
    assert [r.objective for r in (direct, printed, stepwise)] == pytest.approx(
        [777855.83, 724523.70, 724685.77], abs=0.01
    )
    assert [with_slip(r) for r in (direct, printed, stepwise)] == pytest.approx([775919, 723556, 723653], abs=1)


@pytest.mark.parametrize(
    ("network", "kind", "transfer_wait", "total"),
    [
        (group(1, 5, headways={"trunk": 120, "2": 360}), "feeder", 7200, 114680),
        (group(4, 5, 8, 9, hubs=[45]), "single-hub", 0, 250580.80),
        (
            group(4, 5, 8, 9, hubs=[45], headways={"1@45": 180, "2@45": 60, "5@45": 120, "6@45": 120}),
            "single-hub",
            79200,
            329093.33,
        ),
        (group(4, 5, 8, 9, hubs=[45, 105]), "double-hub", 0, 304720),
        (group(2, 4, 9, 14, hubs=[45, 105]), "mixed", 10800, 297933.33),
    ],
)
def test_transfer_networks(network, kind, transfer_wait, total):
    result = lan_chiou().evaluate([network])
    assert result.tables["groups"]["network"].item() == kind
    assert [result.costs["transfer_wait"], result.objective] == pytest.approx([transfer_wait, total], abs=0.01)


def test_the_optimum_is_proven_and_the_genetic_search_repeats():
    found, bred = lan_chiou().optimize(), lan_chiou(method="genetic").optimize()
    assert found.objective == pytest.approx(721906.70, abs=0.01)
    assert found.proven
    assert not bred.proven
    assert found.objective - 0.01 <= bred.objective == lan_chiou(method="genetic").optimize().objective < 730_000


def by_hand(problem, routes, hubs):
    """The least cost of one network, over every assignment of headways."""
    at, local = ({town.name: getattr(town, name) for town in problem.terminals} for name in ("position_km", "local_km"))
    towns = sorted({end for r in routes for end in (r.origin, r.destination)}, key=at.get)
    if hubs:
        lines, paths = {"trunk": (hubs[-1] - hubs[0], 0)} if len(hubs) == 2 else {}, []
        for r in routes:
            if not (crossed := [hub for hub in hubs if at[r.origin] < hub < at[r.destination]]):
                return math.inf
            paths.append([(r.origin, crossed[0]), *["trunk"] * (len(crossed) - 1), (r.destination, crossed[-1])])
            lines |= {(town, hub): (abs(at[town] - hub), local[town]) for town, hub in (paths[-1][0], paths[-1][-1])}
        if len(hubs) == 2 and max(map(len, paths)) < 3:
            return math.inf
    else:
        middle = towns[1:-1]
        if not all(any(at[r.origin] < at[town] < at[r.destination] for r in routes) for town in middle):
            return math.inf
        lines = {"trunk": (at[towns[-1]] - at[towns[0]], local[towns[0]] + local[towns[-1]])} | {
            t: (0, local[t]) for t in middle
        }
        paths = [[line for line in (r.origin, "trunk", r.destination) if line in lines] for r in routes]
    steps = np.array(list(product(range(1, 5), repeat=len(lines))))
    base = steps[:, 0] if "trunk" in lines else steps.min(axis=1)
    n = dict(zip(lines, steps[(steps % base[:, None] == 0).all(axis=1)].T, strict=True))
    hours, loads = problem.headway_step_min / 60, {}
    cost = sum(2 * (30 * 18 * (f + r) + 1000 * (f / 90 + r / 30)) / (n[line] * hours) for line, (f, r) in lines.items())
    for route, path in zip(routes, paths, strict=True):
        stops = 0 if hubs else sum(at[route.origin] < at[town] < at[route.destination] for town in towns)
        for way, q in ((1, route.forward_per_day), (-1, route.backward_per_day)):
            ridden = path[::way]
            waits = (
                sum(n[j] - np.gcd(n[i], n[j]) for i, j in pairwise(ridden)) * problem.transfer_value_per_h
                + 60 * n[ridden[0]]
            )
            cost = cost + q * (
                waits * hours / 2 + problem.transfer_penalty * (len(path) - 1) + problem.stop_penalty * stops
            )
            for line in ridden:
                parts = (
                    [(way, t) for t in towns if at[route.origin] <= at[t] < at[route.destination]]
                    if not hubs
                    else [way]
                )
                for part in parts if line == "trunk" else [line == ridden[0]]:
                    loads[line, part] = loads.get((line, part), 0) + q
    return np.where(
        np.all([load * n[line] * hours <= 720 for (line, _), load in loads.items()], axis=0), cost, np.inf
    ).min()


HUBBED = {"transfer_penalty": 5, "stop_penalty": 120, "transfer_value_per_h": 40, "riders": (10, 120)}


def test_the_search_matches_brute_force():
    kinds = set()
    for seed in range(12):
        problem = random_corridor(5, seed, 6, headway_step_min=60, max_headway_min=240, **HUBBED if seed % 3 else {})

        @cache
        def best(left, problem=problem):
            hub_choices = [(), *combinations(problem.hubs_km, 1), problem.hubs_km]
            groups = [(left[0], *others) for size in range(len(left)) for others in combinations(left[1:], size)]
            return min(
                (
                    network(members, tuple(hub_choices)) + best(tuple(r for r in left if r not in members))
                    for members in groups
                ),
                default=0,
            )

        @cache
        def network(routes, hub_choices, problem=problem):
            return min(by_hand(problem, routes, hubs) for hubs in hub_choices)

        found = problem.optimize()
        assert found.objective == pytest.approx(best(problem.routes), rel=1e-9)
        assert found.proven
        kinds |= set(found.evaluation.tables["groups"]["network"])
    assert kinds >= {"direct", "feeder", "single-hub"}


@pytest.mark.parametrize("seed", range(6))
def test_the_large_search_brackets_the_exact_optimum(seed, monkeypatch):
    problem = random_corridor(6, seed, 12, **HUBBED if seed % 2 else {})
    exact = problem.optimize().objective
    monkeypatch.setattr(search, "MOST_ENUMERATED", 0)
    found = problem.optimize()
    assert 0.85 * exact < found.bound <= exact * (1 + 1e-9)
    assert found.objective == pytest.approx(exact, rel=1e-9)


def test_limits_are_kept():
    problem = lan_chiou(max_transfers=1, max_headway_min=150)
    found = replace(problem, routes=[replace(r, direct=r.name == "1") for r in problem.routes]).optimize()
    assert found.evaluation.tables["trips"]["transfers"].max() == 1
    assert found.evaluation.tables["lines"]["headway_min"].max() <= 150
    assert ("1",) in [each.routes for each in found.design]
    assert "capacity" in lan_chiou().evaluate([group(6, 8, 11, headways={"trunk": 115, "3": 115})]).violations[0]


def walk(problem, start):
    """Every design that can be reached from neighbour to neighbour."""
    designs, queue = {repr(start): start}, [start]
    while queue:
        for design in problem.neighbours(queue.pop()):
            if designs.setdefault(repr(design), design) is design:
                queue.append(design)
    return list(designs.values())


def three_routes(**options):
    pairs = {"long": "15", "left": "14", "right": "25"}
    routes = [IntercityRoute(name, *ends, forward_per_day=30, backward_per_day=20) for name, ends in pairs.items()]
    return replace(lan_chiou(hubs_km=[45], headway_step_min=60, max_headway_min=120), routes=routes, **options)


def test_neighbours_connect_all_designs():
    problem = three_routes()
    designs = walk(problem, problem.evaluate(problem.all_direct).design)

    # Headways are 60 or 120. A feeder's branches are free if its trunk is at 60, and a hub's spokes are all free.
    def networks(branches, spokes):
        return 2**branches + 1 + 2**spokes

    direct = 2
    pairs = 2 * networks(1, 3) + networks(2, 4)
    assert len(designs) == direct**3 + direct * pairs + networks(2, 4)
    results = [problem.evaluate(design) for design in designs]
    assert not any(result.violations for result in results)
    assert min(result.objective for result in results) == pytest.approx(problem.optimize().objective)


def test_neighbours_keep_held_routes_and_todays_groups():
    problem = three_routes()
    held = replace(problem, routes=[replace(route, direct=route.name == "long") for route in problem.routes])
    for design in walk(held, held.optimize().design):
        assert ("long",) in [each.routes for each in design]
    today = three_routes(method="today")
    assert {len(design) for design in walk(today, today.optimize().design)} == {3}


def test_the_penalties_are_the_level_of_services_transfers_and_stops():
    problem = lan_chiou()
    design = [group(*routes) for routes in TABLE_7]
    riders = problem.evaluate(design).tables["trips"]["riders_per_day"]
    service = problem.level_of_service(design, list(riders.index))
    printed = np.sum([costs for _, costs in TABLE_7.values()], axis=0)
    assert [50 * riders @ service["transfers"], 10 * riders @ service["stops"]] == pytest.approx(printed[2:4])
    with pytest.raises(ServiceError, match="'7' is not a terminal"):
        problem.level_of_service(design, [("1", "7")])


def test_either_direction_gives_the_same_answer():
    problem = random_corridor(5, 0)
    turned = [
        IntercityRoute(
            r.name, r.destination, r.origin, forward_per_day=r.backward_per_day, backward_per_day=r.forward_per_day
        )
        for r in problem.routes
    ]
    assert replace(problem, routes=turned).optimize().objective == pytest.approx(problem.optimize().objective)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"routes": [IntercityRoute("x", "1", "7")]}, "'7' is not a terminal"),
        ({"terminals": [Town("a", 5), Town("b", 5)]}, "both at 5 km"),
        ({"bus_cost_per_km": 0, "bus_cost_per_day": 0}, "Buses cost nothing"),
        ({"service_day_h": 25}, "at most 24"),
        ({"hubs_km": [150]}, "off the corridor"),
        ({"routes": [IntercityRoute("x", "1", "2"), IntercityRoute("y", "2", "1")]}, "no other route"),
        ({"routes": [IntercityRoute("x", "1", "2", backward_per_day=9000)]}, "at most 8,640"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(ServiceError, match=words) as error:
        replace(lan_chiou(), **changes).optimize()
    assert isinstance(error.value, InfeasibleError) == ("8,640" in words)


def test_a_design_must_be_a_network():
    with pytest.raises(ServiceError, match="forms no network"):
        lan_chiou().evaluate([group(1, 15)])
    with pytest.raises(ServiceError, match="twice"):
        lan_chiou().evaluate([group(1), group(1, 5)])


def test_a_corridor_with_no_riders_runs_nothing():
    problem = random_corridor(4, 0).with_riders({})
    best = problem.optimize()
    service = problem.level_of_service(best.design, [tuple(problem.places[:2])])
    assert (best.objective, service["wait_min"].tolist()) == (0, [np.inf])
