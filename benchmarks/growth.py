"""How time and memory grow with the job. Where a model has a table for each pair, its job grows with the pairs."""

import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace

from benchmarks.contestant import modeshift
from benchmarks.measure import Row, timed
from benchmarks.peers import simulated
from supply import CLOCK_FACE, ServiceType, WelfareDesign
from tests.supply.networks import grid, with_lines
from tests.supply.papers import random_terminal
from tests.supply.regions import CHEN, KIM, random_regions


def _fit(count: int) -> Callable[[], object]:
    frame = simulated(count)
    return lambda: modeshift(frame, "plain")


def _equilibrium(side: int) -> Callable[[], object]:
    problem = with_lines(grid(side, 0), 5, 0)
    return lambda: replace(problem).base


JOBS: dict[str, tuple[Callable[[int], Callable[[], object]], int, int]] = {
    "Logit, choices": (_fit, 30_000, 300_000),
    "Terminal, routes": (lambda n: random_terminal(n, 0, headways_min=CLOCK_FACE).optimize, 10, 31),
    "Service type, regions": (
        lambda n: ServiceType(*random_regions(n, 0, 2), **KIM, accounting="published").optimize,
        4,
        12,
    ),
    "Welfare design, regions": (
        lambda n: (
            WelfareDesign(
                *random_regions(n, 0), **CHEN | {"accounting": "published", "max_subsidy_per_h": 200 * n}
            ).optimize
        ),
        4,
        12,
    ),
    "Assignment, side of a grid": (lambda n: grid(n, 0).optimize, 9, 16),
    "Intermodal equilibrium, likewise": (_equilibrium, 5, 9),
}


def growth() -> Iterator[Row]:
    for name, (make, *sizes) in JOBS.items():
        seconds, megabytes = [], []
        for job in map(make, sizes):
            job()  # compiles
            seconds.append(timed(job, 1)[1])
            tracemalloc.start()
            job()
            megabytes.append(tracemalloc.get_traced_memory()[1] / 2**20)
            tracemalloc.stop()
        figures = {"Size": sizes, "Seconds": seconds, "Traced MB": megabytes}
        yield {"Job": name} | {
            key: " to ".join(f"{value:,.{0 if value >= 10 or key == 'Size' else 2}f}" for value in own)
            for key, own in figures.items()
        }
