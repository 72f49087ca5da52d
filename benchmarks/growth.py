"""How time and memory grow with the job: each main job at a usual size, and at about ten times that."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import modeshift
from benchmarks import contestant
from benchmarks.measure import Row, timed
from benchmarks.peers import simulated
from demand import RidershipModel
from supply import CLOCK_FACE, ServiceType, WelfareDesign
from survey_data import read_table
from tests.modeshift.studies import one_route
from tests.supply.corridors import random_corridor
from tests.supply.networks import grid, with_lines
from tests.supply.papers import example, random_terminal
from tests.supply.regions import CHEN, KIM, random_regions

Job = tuple[int, Callable[[], object]]  # its size, and the work
_SCRATCH = tempfile.TemporaryDirectory()


def _reading(rows: int) -> Job:
    file = Path(_SCRATCH.name, f"{rows}.csv")
    simulated(rows).round(2).to_csv(file, index=False)
    return rows, lambda: list(map((table := read_table(file)).numbers, table.columns))


def _logit(count: int) -> Job:
    return count, partial(contestant.modeshift, simulated(count), "plain")


def _mixed(people: int) -> Job:
    """Six choices each, by people whose tastes for time differ."""
    random, person = np.random.default_rng(1), np.arange(6 * people) // 6
    frame = simulated(len(person)).filter(regex="^(av_|x[01]_)").rename(columns=lambda n: n.replace("x0", "time"))
    taste = random.normal(-1, 0.5, people)[person, None]
    utilities = taste * frame.filter(like="time").to_numpy() - frame.filter(like="x1").to_numpy()
    frame = frame.assign(person=person, choice=(utilities + random.gumbel(size=utilities.shape)).argmax(axis=1))
    return people, partial(contestant.modeshift, frame, "mixed")


def _ridership(rows: int) -> Job:
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(size=(rows, 3)), columns=["fare", "hours", "trips"])
    return rows, partial(RidershipModel("trips", {"fare": "fare", "hours": "hours"}).fit, frame)


def _terminal(routes: int) -> Job:
    problem = random_terminal(routes, 0, headways_min=CLOCK_FACE)
    return routes * (routes - 1), lambda: replace(problem).optimize()


def _rail(copies: int) -> Job:
    """The paper's line, laid end to end."""
    line = example("rail-feeder")
    length = line.stations[-1].position_km + 3
    stations = [
        replace(own, name=f"{n}.{own.name}", position_km=n * length + own.position_km)
        for n in range(copies)
        for own in line.stations
    ]
    routes = [replace(r, name=f"{n}.{r.name}", station=f"{n}.{r.station}") for n in range(copies) for r in line.routes]
    transfers = {(f"{n}.{a}", f"{n}.{b}"): q for n in range(copies) for (a, b), q in line.transfers.items()}
    return len(routes), lambda: replace(line, stations=stations, routes=routes, transfers=transfers).optimize()


def _service_type(regions: int) -> Job:
    problem = ServiceType(*random_regions(regions, 0, 2), **KIM, accounting="published")
    return regions * (regions - 1), lambda: replace(problem).optimize()


def _welfare(regions: int) -> Job:
    options = CHEN | {"accounting": "published", "max_subsidy_per_h": 200 * regions}
    return regions * (regions - 1), WelfareDesign(*random_regions(regions, 0), **options).optimize


def _intercity(terminals: int) -> Job:
    problem = random_corridor(terminals, 0)
    return len(problem.routes) * (len(problem.routes) - 1), partial(problem.optimize, quick=True)


def _assignment(side: int) -> Job:
    problem = grid(side, 0)
    return side**2 * len(problem.roads.table), problem.optimize


def _intermodal(side: int) -> Job:
    problem = with_lines(grid(side, 0), 5, 0)
    return len(problem.trips) * side, lambda: replace(problem).base


def _loop(rows: int) -> Job:
    study = one_route()
    study["markets"]["file"] = pd.DataFrame(
        {"origin": ["A"] * rows, "destination": "terminal", "travellers_per_h": 600 / rows}
    )
    return rows, partial(modeshift.run, study)


JOBS: dict[str, tuple[Callable[[int], Job], int, int]] = {
    "Reading a CSV file, rows": (_reading, 10_000, 100_000),
    "Logit, choices": (_logit, 100_000, 1_000_000),
    "Mixed logit, respondents": (_mixed, 500, 5000),
    "Demand function, rows": (_ridership, 10_000, 100_000),
    "Timed transfers, pairs of routes": (_terminal, 10, 31),
    "Rail line, feeders": (_rail, 1, 10),
    "Service type, pairs of regions": (_service_type, 4, 12),
    "Welfare design, pairs of regions": (_welfare, 4, 12),
    "Intercity without its bound, pairs of routes": (_intercity, 7, 12),
    "Assignment, origins × links": (_assignment, 9, 16),
    "Intermodal equilibrium, pairs × links of a path": (_intermodal, 5, 8),
    "The loop, rows of markets": (_loop, 5000, 50_000),
}


def _measured(size: int, job: Callable[[], object]) -> tuple[int, float, float]:
    job()  # compiles
    seconds = timed(job, 2)[1]
    tracemalloc.start()
    job()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return size, seconds, megabytes


def growth() -> Iterator[Row]:
    for name, (make, *sizes) in JOBS.items():
        small, large = (_measured(*make(size)) for size in sizes)
        yield {"Job, and its size": name} | {
            heading: f"{after:,.{0 if after >= 100 else 2 if after < 10 else 1}f} ({after / before:.1f})"
            for heading, before, after in zip(("Size", "Seconds", "Traced MB"), small, large, strict=True)
        }
