"""The service optimisers, on their papers' cases and on seeded random ones."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from benchmarks.measure import Row, optimum_row, timed
from supply import CLOCK_FACE, Buses, BusPlan, FarePlan, Offer, ServiceType, WelfareDesign
from supply.arrays import Floats
from supply.regions.region import SERVICES
from tests.real_data import FOLDER
from tests.supply.corridors import lan_chiou, random_corridor
from tests.supply.networks import benchmark_roads, corridor, with_lines
from tests.supply.papers import example, random_terminal
from tests.supply.regions import CHEN, KIM, chen, kim, random_regions

_BROKEN = 1e9  # the score of a design that breaks a limit


def transfers() -> Iterator[Row]:
    cases = {
        "Lee and Schonfeld's 10 routes": example("terminal"),
        "The same, clock-face": example("terminal", headways_min=CLOCK_FACE),
        "50 random routes": random_terminal(50, 0),
        "Chowdhury and Chien's rail line": example("rail-feeder"),
    }
    for name, problem in cases.items():
        yield optimum_row(name, *timed(lambda problem=problem: replace(problem).optimize()))


def intercity() -> Iterator[Row]:
    random_corridor(7, 0).optimize()  # compiles
    cases = {
        "Lan and Chiou's 15 routes": lan_chiou(),
        "66 random routes, `time_limit_s = 55`": random_corridor(12, 0, time_limit_s=55),
        "The same, with another seed": random_corridor(12, 1, time_limit_s=55),
        "190 random routes": random_corridor(20, 0),
    }
    for name, problem in cases.items():
        optimum, seconds = timed(lambda problem=problem: replace(problem).optimize(), 2)
        rivals = {
            method.title(): replace(problem, method=method, time_limit_s=max(seconds, 1)).optimize().objective
            for method in ("stepwise", "genetic")
        }
        yield optimum_row(name, optimum, seconds) | {k: f"{v / optimum.objective - 1:+.2%}" for k, v in rivals.items()}


def fleet() -> Iterator[Row]:
    corridor().optimize()  # compiles
    problem = with_lines(benchmark_roads("SiouxFalls"), 10, 0)
    base, seconds = timed(lambda: replace(problem).base)
    yield {"Case": "Equilibrium", "Seconds": f"{seconds:.3g}", "Result": f"gap {base.gap:.1e}"}
    for aim in ("revenue", "welfare"):
        own = replace(problem, objective=aim)
        best, seconds = timed(own.optimize)
        gain = best.objective - own.evaluate(own.today).objective
        yield {
            "Case": f"100 buses, for {aim}",
            "Seconds": f"{seconds:.3g}",
            "Result": f"{gain:+,.0f} an hour on equal shares",
        }


def regions() -> Iterator[Row]:
    cases: dict[str, Any] = {}
    for accounting in ("published", "physical"):
        for case in "1234" * (FOLDER / "papers").exists():
            cases[f"Kim and Schonfeld's case {case}, {accounting}"] = kim(case, accounting=accounting)
        cases[f"Service type, 30 regions, {accounting}"] = ServiceType(
            *random_regions(30, 0, 2), **KIM, accounting=accounting
        )
        for operation in ("timed", "uncoordinated"):
            cases[f"Chen et al., {operation}, {accounting}"] = chen(accounting=accounting, operation=operation)
        large: dict[str, Any] = CHEN | {"max_subsidy_per_h": 6000, "accounting": accounting}
        cases[f"Welfare, 30 regions, {accounting}"] = WelfareDesign(*random_regions(30, 0), **large)
    for name, problem in cases.items():
        optimum, seconds = timed(lambda problem=problem: replace(problem).optimize(), 2)
        rival = (_evolve_service if isinstance(problem, ServiceType) else _evolve_welfare)(problem, seconds)
        worse = f"{abs(abs(rival) / optimum.objective - 1):.1%} worse" if rival < _BROKEN else "none feasible"
        yield optimum_row(name, optimum, seconds) | {"Differential evolution": worse}


def _evolve(
    score: Callable[[Floats], float], bounds: list[tuple[float, float]], whole: list[bool], seconds: float
) -> float:
    """The least score in the time. The clock is read after each generation, so it gets a little more."""
    end = time.perf_counter() + seconds
    return differential_evolution(
        score, bounds, integrality=whole, popsize=max(1, 60 // len(bounds)), maxiter=10**6, tol=0, polish=False, rng=0,
        callback=lambda intermediate_result: time.perf_counter() > end,
    ).fun  # fmt: skip


def _evolve_service(problem: ServiceType, seconds: float) -> float:
    def score(genes: Floats) -> float:
        cycle, rows = problem.base_cycles_min[int(genes[0])], genes[1:].astype(int).reshape(-1, 4).tolist()
        buses = [Buses(SERVICES[k], problem.seat_options[s], zones, headway_min=m * cycle) for k, s, zones, m in rows]
        result = problem.evaluate(BusPlan(dict(zip(problem.places, buses, strict=False)), timed=True))
        return result.objective + _BROKEN * len(result.violations)

    own = [(0, 1), (0, len(problem.seat_options) - 1), (1, problem.max_zones), (1, 4)]
    bounds: list[tuple[float, float]] = [(0, len(problem.base_cycles_min) - 1), *own * len(problem.regions)]
    return _evolve(score, bounds, [True] * len(bounds), seconds)


def _evolve_welfare(problem: WelfareDesign, seconds: float) -> float:
    def score(genes: Floats) -> float:
        offers = [Offer(SERVICES[int(k)], int(zones), h, fare) for k, zones, h, fare in np.reshape(genes, (-1, 4))]
        plan = FarePlan(dict(zip(problem.names, offers, strict=True)), problem.operation != "uncoordinated")
        result = problem.evaluate(plan)
        return (
            _BROKEN - result.costs[["revenue", "operator"]].sum() + abs(problem.cap)
            if result.violations
            else -result.objective
        )

    bounds = [(0, 1), (1, problem.max_zones), (1, problem.max_headway_min), (0, problem.max_fare)] * len(
        problem.regions
    )
    return _evolve(score, bounds, [True, True, True, False] * len(problem.regions), seconds)
