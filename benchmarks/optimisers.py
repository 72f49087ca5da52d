"""The service optimisers, on their papers' cases and on seeded random ones."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from benchmarks.measure import Row, optimize_afresh, optimum_row, timed
from supply import CLOCK_FACE, Buses, BusPlan, FarePlan, Offer, ServiceType, WelfareDesign
from supply.arrays import Floats
from supply.markets import SERVICES
from tests.real_data import FOLDER
from tests.supply.corridors import lan_chiou, random_corridor
from tests.supply.networks import benchmark_roads, corridor, with_lines
from tests.supply.papers import example, random_terminal
from tests.supply.regions import CHEN, KIM, chen, kim, random_regions

_INFEASIBLE_PENALTY = 1e9  # added to the score of a design that breaks a limit; far above any real objective
_POPULATION = 60  # of differential evolution, roughly


def transfers() -> Iterator[Row]:
    cases = {
        "Lee and Schonfeld's 10 routes": example("terminal"),
        "The same, clock-face": example("terminal", headways_min=CLOCK_FACE),
        "50 random routes": random_terminal(50, 0),
        "Chowdhury and Chien's rail line": example("rail-feeder"),
    }
    for name, problem in cases.items():
        yield optimum_row(name, *timed(partial(optimize_afresh, problem)))


def intercity() -> Iterator[Row]:
    random_corridor(7, 0).optimize()  # compiles
    cases = {
        "Lan and Chiou's 15 routes": lan_chiou(),
        "66 random routes, `time_limit_s = 55`": random_corridor(12, 0, time_limit_s=55),
        "The same, with another seed": random_corridor(12, 1, time_limit_s=55),
        "190 random routes": random_corridor(20, 0),
    }
    for name, problem in cases.items():
        optimum, seconds = timed(partial(optimize_afresh, problem), budget_s=2)
        row = optimum_row(name, optimum, seconds)
        for method in ("stepwise", "genetic"):
            heuristic = replace(problem, method=method, time_limit_s=max(seconds, 1)).optimize()
            row[method.title()] = f"{heuristic.objective / optimum.objective - 1:+.2%}"
        yield row


def fleet() -> Iterator[Row]:
    corridor().optimize()  # compiles
    problem = with_lines(benchmark_roads("SiouxFalls"), 10, 0)
    base, seconds = timed(lambda: replace(problem).base)
    yield {"Case": "Equilibrium", "Seconds": f"{seconds:.3g}", "Result": f"gap {base.gap:.1e}"}
    for aim in ("revenue", "welfare"):
        allocation = replace(problem, objective=aim)
        best, seconds = timed(allocation.optimize)
        gain = best.objective - allocation.evaluate(allocation.today).objective
        yield {
            "Case": f"100 buses, for {aim}",
            "Seconds": f"{seconds:.3g}",
            "Result": f"{gain:+,.0f} an hour on equal shares",
        }


def regions() -> Iterator[Row]:
    cases: dict[str, Any] = {}
    for accounting in ("published", "physical"):
        if (FOLDER / "papers").exists():
            for case in "1234":
                cases[f"Kim and Schonfeld's case {case}, {accounting}"] = kim(case, accounting=accounting)
        cases[f"Service type, 30 regions, {accounting}"] = ServiceType(
            *random_regions(30, 0, 2), **KIM, accounting=accounting
        )
        for operation in ("timed", "uncoordinated"):
            cases[f"Chen et al., {operation}, {accounting}"] = chen(accounting=accounting, operation=operation)
        large: dict[str, Any] = CHEN | {"max_subsidy_per_h": 6000, "accounting": accounting}
        cases[f"Welfare, 30 regions, {accounting}"] = WelfareDesign(*random_regions(30, 0), **large)
    for name, problem in cases.items():
        optimum, seconds = timed(partial(optimize_afresh, problem), budget_s=2)
        evolve = _evolve_service if isinstance(problem, ServiceType) else _evolve_welfare
        score = evolve(problem, seconds)
        if score < _INFEASIBLE_PENALTY:
            shortfall = f"{abs(abs(score) / optimum.objective - 1):.1%} worse"
        else:
            shortfall = "none feasible"
        yield optimum_row(name, optimum, seconds) | {"Differential evolution": shortfall}


def _evolve(
    score: Callable[[Floats], float], bounds: list[tuple[float, float]], integrality: list[bool], seconds: float
) -> float:
    """The least score that differential evolution finds in the time, or a little more: it ends with a generation."""
    deadline = time.perf_counter() + seconds
    found = differential_evolution(
        score,
        bounds,
        integrality=integrality,
        popsize=max(1, _POPULATION // len(bounds)),
        maxiter=10**6,
        tol=0,
        polish=False,
        rng=0,
        callback=lambda intermediate_result: time.perf_counter() > deadline,
    )
    return found.fun


def _evolve_service(problem: ServiceType, seconds: float) -> float:
    """The genes are the base cycle and then, for each region, its service, seats, zones and multiple of the cycle."""

    def score(genes: Floats) -> float:
        cycle_min = problem.base_cycles_min[int(genes[0])]
        buses = [
            Buses(SERVICES[service], problem.seat_options[seats], zones, headway_min=multiple * cycle_min)
            for service, seats, zones, multiple in genes[1:].astype(int).reshape(-1, 4).tolist()
        ]
        evaluation = problem.evaluate(BusPlan(dict(zip(problem.places, buses, strict=False)), timed=True))
        return evaluation.objective + _INFEASIBLE_PENALTY * len(evaluation.violations)

    region_bounds = [(0, 1), (0, len(problem.seat_options) - 1), (1, problem.max_zones), (1, 4)]
    bounds: list[tuple[float, float]] = [(0, len(problem.base_cycles_min) - 1), *region_bounds * len(problem.regions)]
    return _evolve(score, bounds, [True] * len(bounds), seconds)


def _evolve_welfare(problem: WelfareDesign, seconds: float) -> float:
    """The genes are each region's service, zones, headway and fare. The score is minus welfare."""

    def score(genes: Floats) -> float:
        offers = [
            Offer(SERVICES[int(service)], int(zones), headway_min, fare)
            for service, zones, headway_min, fare in np.reshape(genes, (-1, 4))
        ]
        plan = FarePlan(dict(zip(problem.area.names, offers, strict=True)), problem.operation != "uncoordinated")
        evaluation = problem.evaluate(plan)
        if not evaluation.violations:
            return -evaluation.objective
        subsidy = -evaluation.costs[["revenue", "operator"]].sum()  # leads the search back to the cap
        return _INFEASIBLE_PENALTY + subsidy + abs(problem.fare_rules.max_subsidy_per_h)

    region_bounds = [(0, 1), (1, problem.max_zones), (1, problem.max_headway_min), (0, problem.max_fare)]
    region_integrality = [True, True, True, False]
    count = len(problem.regions)
    return _evolve(score, region_bounds * count, region_integrality * count, seconds)
