"""The terminal: Lee and Schonfeld's figures, and the search against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from supply import CLOCK_FACE, InfeasibleError, NormalLateness, Schedule, ServiceError, SkewedLateness, Timetable
from supply.search.pairwise import Pairwise
from supply.terminal.clustering import square_root_headways
from supply.terminal.limits import hub_of, network_of
from supply.transfers.grid import cached_grid
from supply.transfers.network import CycleRange
from supply.transfers.relaxation import Domain, Relaxation
from tests.supply.papers import random_terminal, reachable, scaled, ten_routes, three_routes, timetable

PUBLISHED = {"accounting": "published"}
TEN_SLACKS = [0.96, 0.99, 1.14, 1.39, 1.88, 2.16, 2.36, 2.75, 3.03, 3.75]


def per_minute(terminal, design):
    """In the paper's terms: operator, origin wait, ride, slack, missed, late pick-up, later cycle, transfers, total."""
    c = terminal.evaluate(design).costs / 60
    slack = c["vehicles_slack"] + c["transfer_slack"]
    parts = [slack, c["transfer_missed"], c["transfer_lateness"], c["transfer_later_vehicle"]]
    return [c["vehicles_running"], c["origin_wait"], c["ride"], *parts, sum(parts), c.sum()]


def printed_rule(terminal):
    return square_root_headways(hub_of(terminal.model, "uncoordinated")).tolist()


def test_the_papers_uncoordinated_figures():
    three, ten = three_routes(**PUBLISHED), ten_routes(**PUBLISHED)
    printed = [8.66, 8.95, 12.91, 9.09, 10.91, 12.86, 16.12, 20.21, 23.26, 29.50, 33.34, 36.52, 40.84]
    assert printed_rule(three) + printed_rule(ten) == pytest.approx(printed, abs=0.01)
    for terminal, headways, expected in (
        (three, printed_rule(three), [11.812, 5.906, 35.25, 6.444, 59.412]),
        (ten, printed[3:], [21.999, 10.997, 45.72, 11.939, 90.655]),
        (
            ten,
            [math.sqrt(2) * h for h in printed_rule(ten)],
            [15.554, 15.554, 45.72, 16.731, 93.559],
        ),  # the printed costs belong to these headways
    ):
        costs = per_minute(terminal, timetable(headways))
        assert [*costs[:3], *costs[-2:]] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("build", "design", "expected", "cheaper_slack", "physical"),
    [
        (
            three_routes,
            timetable([10.6] * 3, [0.032, 0.056, 0.991]),
            [11.326, 6.360, 35.25, 0.406, 4.560, 0.924, 0, 5.890, 58.826],
            0.237,
            59.389,
        ),
        (
            ten_routes,
            timetable([18] * 6 + [36] * 4, TEN_SLACKS),
            [17.787, 14.940, 45.72, 2.556, 6.200, 0.388, 1.431, 10.575, 89.022],
            1.546,
            89.146,
        ),
    ],
)
def test_the_papers_coordinated_designs(build, design, expected, cheaper_slack, physical):
    assert per_minute(build(**PUBLISHED), design) == pytest.approx(expected, abs=0.002)
    assert per_minute(build(slack_value_per_h=6, **PUBLISHED), design)[3] == pytest.approx(cheaper_slack, abs=0.002)
    assert per_minute(build(), design)[-1] == pytest.approx(physical, abs=0.002)


@pytest.mark.parametrize(
    ("build", "options", "costs", "cycle", "slacks"),
    [
        (three_routes, PUBLISHED, [59.406, 58.712, 58.712], 10.69, [0, 0, 0]),
        (three_routes, {}, [59.926, 58.830, 58.830], 12.34, [2.55, 2.74, 2.57]),
        (three_routes, PUBLISHED | {"slack_value_per_h": 6}, [59.406, 56.700, 56.700], 13.80, [4.00, 4.57, 4.79]),
        (
            ten_routes,
            PUBLISHED,
            [90.613, 88.282, 87.109],
            18.18,
            [3.08, 2.54, 2.51, 2.91, 3.09, 2.92, 3.38, 3.29, 3.02, 2.77],
        ),
        (ten_routes, {}, [90.828, 88.289, 87.118], 18.20, [3.10, 2.55, 2.52, 2.93, 3.11, 2.94, 3.41, 3.33, 3.06, 2.81]),
        (
            ten_routes,
            PUBLISHED | {"slack_value_per_h": 6},
            [90.613, 85.680, 84.662],
            18.82,
            [3.88, 3.08, 3.03, 3.64, 4.01, 3.82, 4.55, 4.72, 4.15, 3.88],
        ),
    ],
)
def test_best_designs(build, options, costs, cycle, slacks):
    best = build(**options).optimize()
    assert (best.tables["operations"]["cost_per_h"] / 60).tolist() == pytest.approx(costs, abs=0.001)
    assert [best.design.cycle_min, *best.evaluation.tables["routes"]["slack_min"]] == pytest.approx(
        [cycle, *slacks], abs=0.05
    )
    assert 0 <= best.gap < 0.01
    assert best.proven == (best.gap <= 1e-4)


@pytest.mark.parametrize(("cycle", "cost"), [(15, 87.460), (18, 87.111), (20, 87.260)])
def test_a_fixed_cycle_is_solved_and_the_papers_method_finds_its_multiples(cycle, cost):
    terminal = ten_routes(min_cycle_min=cycle, max_cycle_min=cycle, operation="integer-ratio", **PUBLISHED)
    heuristic = replace(terminal, method="paper").optimize()
    assert terminal.optimize().objective / 60 == pytest.approx(cost, abs=0.001)
    assert cost - 0.001 <= heuristic.objective / 60 <= cost + 0.2
    assert heuristic.bound is None and not heuristic.proven


def brute_force(terminal):
    """Every choice of headways from the list, in or out of the pulse, with slacks on a grid and then refined."""
    states = list(itertools.product(terminal.headways_min, [True, False] if terminal.leave_out else [True]))
    most = [route.lateness.useful_slack + terminal.transfer_walk_min for route in terminal.routes]
    hub, found = hub_of(terminal.model, "integer-ratio"), []

    def cost(choice, slacks):
        schedules = [Schedule(h, w if timed else 0, timed) for (h, timed), w in zip(choice, slacks, strict=True)]
        pulse = terminal.model.pulse(Timetable(dict(zip(terminal.names, schedules, strict=True))))
        fits = hub.allows(pulse.headway).all() and hub.fleet(pulse) <= (terminal.max_fleet or math.inf)
        return hub.cost(pulse) + terminal.model.ride_cost_per_h + (0 if fits else 1e6)

    for choice in itertools.product(states, repeat=len(most)):
        starts = [[0] * len(most), [0.37 * w for w in most], [terminal.transfer_walk_min] * len(most)]
        found += [(cost(choice, slacks), choice, slacks) for slacks in starts]
    refined = (
        minimize(
            lambda w, c=choice: cost(c, w),
            slacks,
            method="Powell",
            bounds=[(0, w) for w in most],
            options={"xtol": 1e-2, "ftol": 1e-6},
        )
        for _, choice, slacks in sorted(found)[:4]
    )
    return min(min(found)[0], *(result.fun for result in refined))


CASES = [
    {},
    PUBLISHED,
    {"transfer_walk_min": 2, "leave_out": True},
    {"whole_vehicles": True, "each": {"layover_min": 4}},
    {"whole_vehicles": True, "max_fleet": 7},
    {"max_fleet": 6.5},
    {"each": {"capacity": 20}},
    {"each": {"lateness": NormalLateness(0)}, "transfer_walk_min": 1},
    {"each": {"lateness": NormalLateness(6)}, "leave_out": True},
    {"each": {"lateness": SkewedLateness.lognormal(2, 2, -1.5)}},
]


@pytest.mark.parametrize(("seed", "options"), list(enumerate(CASES)))
def test_the_search_matches_brute_force_and_its_bound_holds(seed, options):
    terminal = random_terminal(
        3, seed, headways_min=[10, 15, 20, 30, 60], operation="integer-ratio", max_multiple=12, **options
    )
    best, brute = terminal.optimize(), brute_force(terminal)
    assert best.bound <= best.objective <= brute * (1 + 2e-5)
    assert not best.evaluation.violations
    if (
        "max_fleet" not in options and terminal.model.arrivals.spreads.max() < 5
    ):  # the two cases in which the bound is loose
        assert best.gap < 0.005


@pytest.mark.parametrize("seed", range(3))
def test_a_continuous_cycle_matches_descents_from_every_choice_of_multiples(seed):
    terminal = random_terminal(3, 20 + seed, operation="integer-ratio", max_multiple=3)
    network = network_of(terminal.model, terminal.search_options, "integer-ratio")
    hub = network.only_hub
    ends = [
        minimize(
            lambda x, m=multiple: hub.cost(hub.pulse(x[0], np.array(m), x[1:])),
            [20 / min(multiple), *[slack] * 3],
            bounds=[(2, 60)] + [(0, 12)] * 3,
            tol=1e-6,
        ).fun
        for multiple in itertools.product([1, 2, 3], repeat=3)
        if math.gcd(*multiple) == 1
        for slack in (0, 3)
    ]
    best = terminal.optimize()
    assert best.bound <= best.objective <= (min(ends) + terminal.model.ride_cost_per_h) * (1 + 1e-6)


@pytest.mark.parametrize(("seed", "options"), [(n, o) for n, o in enumerate(CASES) if "max_fleet" not in o])
def test_the_tables_never_pass_the_true_cost(seed, options):
    """On narrow domains, where the relaxation gives up almost nothing, so that a wrong correction would show."""
    terminal, random = random_terminal(3, seed, **options), np.random.default_rng(seed)
    hub = hub_of(terminal.model, "integer-ratio")
    for _ in range(25):
        cycle, multiple = random.uniform(3, 25), random.integers(0 if terminal.leave_out else 1, 4, 3)
        low, width = random.uniform(0, 0.5, 3) * hub.slack_limits[1], random.uniform(0.1, 3) * hub.arrivals.spreads
        domain = Domain(np.arange(4) == multiple[:, None], low, low + width)
        relaxation = Relaxation(hub, domain, CycleRange(cycle, cycle * random.uniform(1, 1.03)), 2, 400)
        if not relaxation.feasible:
            continue
        shortlist = relaxation.allowed.argmax(axis=1)[:, None]
        fine = min(
            relaxation.by_multiple_and_slack(end, shortlist).cost(np.array(s))
            for end in (0, 1)
            for s in itertools.product([0, 1], repeat=3)
        )
        coarse = min(relaxation.by_multiple(end).cost(shortlist[:, 0]) for end in (0, 1))
        for _ in range(6):
            pulse = hub.pulse(random.uniform(*relaxation.cycles), multiple, low + width * random.random(3))
            assert coarse - 1e-9 <= fine <= hub.cost(pulse) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_pairwise_bounds_hold_for_every_state(seed):
    random = np.random.default_rng(seed)
    unary = np.where(random.random((4, 4)) < 0.2, np.inf, random.normal(size=(4, 4)))
    problem = Pairwise.from_directed(unary, random.normal(size=(4, 4, 4, 4)) * ~np.eye(4, dtype=bool)[:, :, None, None])
    costs = np.array([problem.cost(np.array(states)) for states in np.ndindex(4, 4, 4, 4)]).reshape(4, 4, 4, 4)
    least = np.array([np.moveaxis(costs, route, 0).reshape(4, -1).min(axis=1) for route in range(4)])
    assert (problem.state_bounds() <= least + 1e-9).all()


def test_the_search_and_the_report_cost_a_design_alike():
    terminal = random_terminal(
        4, 1, slack_value_per_h=5, transfer_value_per_h=20, transfer_walk_min=1, each={"layover_min": 3}
    )
    design = Timetable(
        {"0": Schedule(10, 2), "1": Schedule(30, 4), "2": Schedule(17, timed=False), "3": Schedule(20, 0)}
    )
    hub_cost = hub_of(terminal.model, "integer-ratio").cost(terminal.model.pulse(design))
    assert terminal.evaluate(design).objective == pytest.approx(hub_cost + terminal.model.ride_cost_per_h)


@pytest.mark.parametrize("options", [{}, {"whole_vehicles": True}, {"headways_min": CLOCK_FACE}])
def test_a_fleet_is_shared_out_exactly_among_untimed_routes(options):
    terminal = random_terminal(3, 5, operation="uncoordinated", max_fleet=6, **options)
    best, trips = terminal.optimize(), terminal.model.round_trip_min
    splits = [(a / 10, b / 10, 6 - a / 10 - b / 10) for a in range(5, 45) for b in range(5, 55 - a) if (a + b) % 5 == 0]
    headways = (
        itertools.product(CLOCK_FACE[3:], repeat=3) if terminal.headways_min else (trips / split for split in splits)
    )
    others = (
        terminal.evaluate(Timetable({str(n): Schedule(h, timed=False) for n, h in enumerate(choice)}))
        for choice in headways
    )
    assert best.proven and best.evaluation.vehicles <= 6 + 1e-6
    assert best.objective <= min(other.objective for other in others if not other.violations) + 1e-6


def test_held_and_excluded_routes_and_limits_are_kept():
    terminal = random_terminal(5, 2, operation="integer-ratio")
    changes = [
        {"today": Schedule(22, 1.5), "held": True},
        {"today": Schedule(13, timed=False), "held": True},
        {"pulse": False},
        {"min_headway_min": 40},
        {"max_headway_min": 12},
    ]
    best = replace(terminal, routes=[replace(r, **c) for r, c in zip(terminal.routes, changes, strict=True)]).optimize()
    routes = list(best.design.routes.values())
    assert routes[:2] == [Schedule(22, 1.5), Schedule(13, timed=False)]
    assert [route.timed for route in routes[2:]] == [False, True, True]
    assert routes[3].headway_min >= 40 and routes[4].headway_min <= 12


def test_limits_that_cannot_be_met_say_what_would_do():
    with pytest.raises(InfeasibleError, match=r"the leanest needs 3 vehicles"):
        random_terminal(3, 0, whole_vehicles=True, max_fleet=2, headways_min=[30, 120]).optimize()
    with pytest.raises(InfeasibleError, match="fill a vehicle every"):
        random_terminal(3, 0, headways_min=[30], each={"capacity": 2}).optimize()


def test_today_is_evaluated_and_its_breaches_are_listed():
    terminal = random_terminal(3, 0, method="today", each={"today": Schedule(60, 2), "capacity": 20})
    result = terminal.optimize()
    assert result.objective == terminal.evaluate(terminal.today).objective
    assert any("holds 20" in warning for warning in result.warnings)


def test_out_of_time_it_returns_a_design_and_an_honest_gap():
    hurried, full = random_terminal(8, 0, time_limit_s=1e-6).optimize(), random_terminal(8, 0).optimize()
    assert hurried.bound <= full.objective <= hurried.objective
    assert not hurried.proven


def test_break_even_demand():
    assert not three_routes(**PUBLISHED).break_even_demand().loc[0.5:4, "break_even"].any()  # the paper prints 1.09
    terminal = three_routes(transfer_walk_min=1, operation="common", min_cycle_min=8)
    table = terminal.break_even_demand()
    crossing = table.index[table["break_even"]][0]
    below, above = (
        replace(scaled(terminal, f * crossing), operation="best", max_multiple=1).optimize().design
        for f in (0.97, 1.03)
    )
    assert below.cycle_min is not None and above.cycle_min is None


def test_the_level_of_service_adds_up_to_what_was_costed():
    riders = {("0", "1"): 30, ("1", "2"): 10, ("2", "0"): 5, ("0", "terminal"): 40, ("terminal", "2"): 25}
    terminal = random_terminal(3, 0, transfer_value_per_h=20, transfer_walk_min=1).with_riders(riders)
    best = terminal.optimize(quick=True)
    service = terminal.level_of_service(best.design, list(riders))
    time_cost = service[["wait_min", "ride_min", "transfer_min"]] @ [12, 6, 20] @ np.array(list(riders.values())) / 60
    assert time_cost + best.evaluation.operator_cost_per_h == pytest.approx(best.objective)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"transfers": {("1", "9"): 5}}, "'9' is not a route"),
        ({"transfers": {("1", "1"): 5}}, "two different routes"),
        ({"wait_value_per_h": 0}, "`wait_value_per_h` is 0"),
        ({"operation": "comon"}, "Did you mean 'common'"),
        ({"min_cycle_min": 70}, "in that order"),
        ({"method": "today"}, "needs its present headway"),
    ],
)
def test_bad_input(change, says):
    with pytest.raises(ServiceError, match=says):
        replace(three_routes(), **change)


def test_tables_kept_from_an_earlier_search_change_nothing():
    terminal = random_terminal(5, 1, headways_min=CLOCK_FACE)
    cached_grid.cache_clear()
    first, again = (replace(terminal).optimize(quick=True) for _ in range(2))
    assert cached_grid.cache_info().hits
    assert (first.design, first.bound) == (again.design, again.bound)


def test_an_argument_of_the_wrong_kind_gets_advice():
    with pytest.raises(ServiceError, match="NormalLateness or SkewedLateness"):
        replace(three_routes().routes[0], lateness=2)
    with pytest.raises(ServiceError, match="Give a Timetable"):
        three_routes().evaluate({"1": Schedule(10)})


def headways_and_timing(design):
    return tuple((round(schedule.headway_min, 6), schedule.timed) for schedule in design.routes.values())


@pytest.mark.parametrize(
    ("options", "timings"),
    [
        ({"operation": "uncoordinated"}, [(False,) * 3]),
        ({"operation": "common"}, [(True,) * 3]),
        ({"max_multiple": 3}, [(False,) * 3, (True,) * 3]),
        ({"max_multiple": 3, "leave_out": True}, list(itertools.product([False, True], repeat=3))),
    ],
)
def test_neighbours_lead_to_every_choice_of_listed_headways_and_to_no_other(options, timings):
    listed = [10, 15, 20, 30]
    terminal = random_terminal(3, 0, headways_min=listed, **options)
    most = 1 if terminal.operation == "common" else terminal.max_multiple
    every = {
        tuple(zip(headways, timed, strict=True))
        for headways in itertools.product(listed, repeat=3)
        for timed in timings
        if not any(timed) or max(pulse := list(itertools.compress(headways, timed))) <= most * math.gcd(*pulse)
    }
    assert reachable(terminal, terminal.optimize(quick=True).design, headways_and_timing) == every


def test_a_descent_over_neighbours_nears_the_optimum_from_afar():
    terminal = three_routes()
    best = terminal.evaluate(timetable([40, 5, 25]))
    while True:
        step = min(map(terminal.evaluate, terminal.neighbours(best.design)), key=lambda result: result.objective)
        if step.objective >= best.objective:
            break
        best = step
    assert best.objective / 60 == pytest.approx(58.830, rel=0.003)


def test_neighbours_keep_held_routes_and_limits_but_not_capacity():
    terminal = random_terminal(4, 2, operation="integer-ratio", max_fleet=12)
    changes = [{"today": Schedule(22, 1.5), "held": True}, {"pulse": False}, {"min_headway_min": 40}, {"capacity": 8}]
    terminal = replace(terminal, routes=[replace(r, **c) for r, c in zip(terminal.routes, changes, strict=True)])
    steps = list(terminal.neighbours(terminal.optimize(quick=True).design))
    designs = [design for step in steps for design in terminal.neighbours(step)]
    violations = {violation for design in designs for violation in terminal.evaluate(design).violations}
    assert violations and all("holds 8" in violation for violation in violations)
    assert {(headways_and_timing(design)[0], design.routes["0"].slack_min) for design in designs} == {((22, True), 1.5)}
    assert not any(design.routes["1"].timed for design in designs)
