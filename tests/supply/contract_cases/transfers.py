"""Terminals and rail lines. None sets `slack_value_per_h`, which values a part of one column apart."""

from dataclasses import replace

from supply import CLOCK_FACE, Schedule, SkewedLateness
from tests.supply.contract import Case
from tests.supply.papers import random_line, random_terminal

TERMINAL_RIDERS = {
    ("0", "1"): 30.0,
    ("1", "0"): 22.0,
    ("1", "2"): 14.0,
    ("2", "0"): 9.0,
    ("0", "terminal"): 40.0,
    ("terminal", "2"): 25.0,
}


def terminal_case(name, each=None, **options):
    return Case(f"terminal-{name}", random_terminal(3, 0, each, **{"max_multiple": 3} | options), TERMINAL_RIDERS)


def with_a_held_route(case):
    held, *others = case.problem.routes
    routes = [replace(held, today=Schedule(24, 2), held=True), *others]
    return replace(case, problem=replace(case.problem, routes=routes))


def rail_case(name, **options):
    return Case(f"rail-{name}", *random_line(1, **options))


CASES = [
    terminal_case("best", transfer_walk_min=1, min_cycle_min=10, max_cycle_min=30),
    terminal_case("published-common", accounting="published", operation="common"),
    terminal_case("papers-method", method="paper", operation="timed", min_cycle_min=10),
    terminal_case("uncoordinated-fleet", operation="uncoordinated", max_fleet=5),
    terminal_case("whole-fleet", {"layover_min": 4}, headways_min=CLOCK_FACE, whole_vehicles=True, max_fleet=6),
    terminal_case("capacity", {"capacity": 18}, headways_min=CLOCK_FACE, leave_out=True),
    with_a_held_route(terminal_case("held", {"lateness": SkewedLateness.gamma(1, 1.5, -2)}, operation="timed")),
    rail_case("best"),
    rail_case("published-paper", accounting="published", method="paper"),
    rail_case("timed-full-trains", operation="timed", train_capacity=45),
    rail_case("uncoordinated", operation="uncoordinated", max_headway_min=10),
    rail_case("whole-clock-face", headways_min=CLOCK_FACE, whole_vehicles=True, min_layover_min=4, train_layover_min=8),
]
