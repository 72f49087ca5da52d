"""How time and memory grow with the job: each main job at a usual size, and at about ten times that."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import modeshift
from benchmarks import contestant
from benchmarks.measure import Row, optimize_afresh, timed
from benchmarks.peers import simulated
from demand import RidershipModel
from supply import CLOCK_FACE, ServiceType, WelfareDesign
from survey_data import read_table
from tests.modeshift.studies import one_route
from tests.supply.corridors import random_corridor
from tests.supply.networks import grid, with_lines
from tests.supply.papers import example, random_terminal
from tests.supply.regions import CHEN, KIM, random_regions

_SCRATCH = tempfile.TemporaryDirectory()


class Job(NamedTuple):
    size: int  # in the unit that its title names
    work: Callable[[], object]


class Measurement(NamedTuple):
    size: int
    seconds: float
    megabytes: float


def _reading(rows: int) -> Job:
    file = Path(_SCRATCH.name, f"{rows}.csv")
    simulated(rows).round(2).to_csv(file, index=False)

    def read_every_column() -> object:
        table = read_table(file)
        return [table.numbers(column) for column in table.columns]

    return Job(rows, read_every_column)


def _logit(count: int) -> Job:
    return Job(count, partial(contestant.modeshift, simulated(count), "plain"))


def _mixed(people: int) -> Job:
    """Six choices each, by people whose tastes for time differ."""
    random = np.random.default_rng(1)
    person = np.repeat(np.arange(people), 6)
    frame = simulated(len(person)).filter(regex="^(av_|x[01]_)").rename(columns=lambda name: name.replace("x0", "time"))
    taste = random.normal(-1, 0.5, people)[person, None]
    utilities = taste * frame.filter(like="time").to_numpy() - frame.filter(like="x1").to_numpy()
    frame = frame.assign(person=person, choice=(utilities + random.gumbel(size=utilities.shape)).argmax(axis=1))
    return Job(people, partial(contestant.modeshift, frame, "mixed"))


def _ridership(rows: int) -> Job:
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(size=(rows, 3)), columns=["fare", "hours", "trips"])
    return Job(rows, partial(RidershipModel("trips", {"fare": "fare", "hours": "hours"}).fit, frame))


def _terminal(routes: int) -> Job:
    problem = random_terminal(routes, 0, headways_min=CLOCK_FACE)
    return Job(routes * (routes - 1), partial(optimize_afresh, problem))


def _rail(copies: int) -> Job:
    """The paper's line, laid end to end."""
    line = example("rail-feeder")
    length_km = line.stations[-1].position_km + 3
    stations = []
    routes = []
    transfers = {}
    for copy in range(copies):
        for station in line.stations:
            position_km = copy * length_km + station.position_km
            stations.append(replace(station, name=f"{copy}.{station.name}", position_km=position_km))
        for route in line.routes:
            routes.append(replace(route, name=f"{copy}.{route.name}", station=f"{copy}.{route.station}"))
        for (origin, destination), riders in line.transfers.items():
            transfers[f"{copy}.{origin}", f"{copy}.{destination}"] = riders
    return Job(len(routes), lambda: replace(line, stations=stations, routes=routes, transfers=transfers).optimize())


def _service_type(regions: int) -> Job:
    problem = ServiceType(*random_regions(regions, 0, 2), **KIM, accounting="published")
    return Job(regions * (regions - 1), partial(optimize_afresh, problem))


def _welfare(regions: int) -> Job:
    options = CHEN | {"accounting": "published", "max_subsidy_per_h": 200 * regions}
    return Job(regions * (regions - 1), WelfareDesign(*random_regions(regions, 0), **options).optimize)


def _intercity(terminals: int) -> Job:
    problem = random_corridor(terminals, 0)
    return Job(len(problem.routes) * (len(problem.routes) - 1), partial(problem.optimize, quick=True))


def _assignment(side: int) -> Job:
    problem = grid(side, 0)
    return Job(side**2 * len(problem.roads.table), problem.optimize)


def _intermodal(side: int) -> Job:
    problem = with_lines(grid(side, 0), 5, 0)
    return Job(len(problem.trips) * side, lambda: replace(problem).base)


def _loop(rows: int) -> Job:
    study = one_route()
    study["markets"]["file"] = pd.DataFrame(
        {"origin": ["A"] * rows, "destination": "terminal", "travellers_per_h": 600 / rows}
    )
    return Job(rows, partial(modeshift.run, study))


# By title: what makes the job, and its argument for the usual size and for the large one.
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


def _measured(job: Job) -> Measurement:
    job.work()  # compiles
    _, seconds = timed(job.work, budget_s=2)
    tracemalloc.start()
    job.work()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return Measurement(job.size, seconds, peak_bytes / 1e6)


def _with_ratio(large: float, usual: float) -> str:
    """The large job's figure, to at least three digits, and in brackets its ratio to the usual job's."""
    if large >= 100:
        decimals = 0
    elif large >= 10:
        decimals = 1
    else:
        decimals = 2
    return f"{large:,.{decimals}f} ({large / usual:.1f})"


def growth() -> Iterator[Row]:
    for title, (make, usual_argument, large_argument) in JOBS.items():
        usual = _measured(make(usual_argument))
        large = _measured(make(large_argument))
        yield {
            "Job, and its size": title,
            "Size": _with_ratio(large.size, usual.size),
            "Seconds": _with_ratio(large.seconds, usual.seconds),
            "Traced MB": _with_ratio(large.megabytes, usual.megabytes),
        }
