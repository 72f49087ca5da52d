"""The time and memory that a whole network's skims take, alone and beside other programs."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import modeshift
from benchmarks.measure import Row
from benchmarks.peers import HERE, python_of
from supply import NetworkTimetable, TransitNetwork
from supply.arrays import Floats
from supply.transit.geometry import positions_km
from supply.transit.routing import Routing
from tests.real_data import real

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "RAYON", "OMP", "OPENBLAS")}
# The programs' models differ, so these only catch a peer that was given the wrong job.
_LEAST_SHARED_PAIRS = 0.9  # of those that we serve
_LEAST_CORRELATION = 0.8
_MOST_DIFFERENCE = 0.3  # in mean minutes, as a share of ours


@dataclass(frozen=True, eq=False)
class _Case:
    feeds: list[Path]
    date: str
    start: str
    end: str
    zones: pd.DataFrame

    def write(self, folder: Path, **for_peers: str | float) -> None:
        self.zones[["zone", "lat", "lon"]].to_csv(folder / "zones.csv", index=False)
        terms = {"feeds": [str(feed.resolve()) for feed in self.feeds], "date": self.date}
        (folder / "case.json").write_text(
            json.dumps(terms | {"start": self.start, "end": self.end} | for_peers), "utf-8"
        )


@dataclass(frozen=True, eq=False)
class _Run:
    minutes: Floats  # by origin and destination; NaN within a zone, and where there is no journey
    process_s: float  # with imports and reading
    cpu_s: float
    wall_s: float
    megabytes: float


def _hamilton() -> _Case:
    zones = pd.read_csv(real("cities/hamilton/zones.csv"))
    return _Case([real("cities/hamilton/gtfs-2016-rebuilt.zip")], "2016-10-19", "07:00", "10:00", zones)


def _porto_alegre(busiest: int | None = None) -> _Case:
    feeds = [real(f"cities/porto-alegre/poa_{name}.zip") for name in ("eptc", "trensurb")]
    zones = pd.read_csv(real("cities/porto-alegre/poa_hexgrid.csv")).rename(columns={"id": "zone"})
    if busiest:
        zones = zones.loc[zones[["population", "jobs"]].sum(axis=1).nlargest(busiest).index]
    return _Case(feeds, "2019-05-13", "13:00", "14:00", zones)


def _run(program: str, job: str, folder: Path, one_thread: bool) -> _Run:
    command = [python_of(program), "-m", "benchmarks.skimmers", job, str(folder)]
    environment = os.environ | {"PYTHONPATH": str(HERE.parent)} | (_ONE_THREAD if one_thread else {})
    started = time.perf_counter()
    finished = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    process_s = time.perf_counter() - started
    if finished.returncode:
        raise SystemExit(f"{job} failed, with status {finished.returncode}:\n{finished.stderr[-2000:]}")
    minutes = np.load(folder / "minutes.npy")
    np.fill_diagonal(minutes, np.nan)
    return _Run(minutes, process_s, **json.loads(finished.stdout.splitlines()[-1]))


def alone() -> Iterator[Row]:
    """Our skims on every core, with the default lateness."""
    for title, case in (("Hamilton", _hamilton()), ("Porto Alegre", _porto_alegre())):
        with tempfile.TemporaryDirectory() as folder:
            case.write(Path(folder))
            run = _run("modeshift", "modeshift", Path(folder), one_thread=False)
        yield {
            "Case": f"{title}, {case.start} to {case.end}",
            "Zones": f"{len(case.zones):,}",
            "CPU seconds": f"{run.cpu_s:.3g}",
            "Wall seconds": f"{run.wall_s:.3g}",
            "Whole process": f"{run.process_s:.3g}",
            "Peak MB": f"{run.megabytes:,.0f}",
        }


def beside_peers() -> Iterator[Row]:
    """The 400 busiest zones of Porto Alegre, on one thread."""
    case = _porto_alegre(400)
    timetable = modeshift.read_gtfs(case.feeds, case.date)
    zones = case.zones[["zone", "lat", "lon"]]
    routing = TransitNetwork(timetable, zones, vehicle_cost_per_h=1, start=case.start, end=case.end).model.routing
    walks_min = routing.walk_min(np.array([routing.max_walk_km, routing.max_transfer_walk_km]))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _strategy_edges(timetable, zones, routing).to_csv(folder / "edges.csv", index=False)
        case.write(
            folder,
            edges=str(folder / "edges.csv"),
            streets=str(real("cities/porto-alegre/poa_osm.pbf").resolve()),
            walk_speed_kmh=routing.walk_speed_kmh,
            walk_min=walks_min[0],
            transfer_walk_min=walks_min[1],
        )
        ours = _run("modeshift", "modeshift", folder, one_thread=True)
        yield from _checked_row("modeshift", ours, ours)
        for job in ("cafein", "cafein, our walking limits", "aequilibrae"):
            yield from _checked_row(job, _run(job.partition(",")[0], job, folder, one_thread=True), ours)


def _checked_row(job: str, run: _Run, ours: _Run) -> Iterator[Row]:
    """The row comes first, so that an answer that stops the run can be seen."""
    served = np.isfinite(run.minutes)
    shared = served & np.isfinite(ours.minutes)
    ratio = run.minutes[shared].mean() / ours.minutes[shared].mean()
    correlation = np.corrcoef(run.minutes[shared], ours.minutes[shared])[0, 1]
    yield {
        "Program": job,
        "CPU seconds": f"{run.cpu_s:.3g}",
        "Times ours": "" if run is ours else f"{run.cpu_s / ours.cpu_s:.2g}",
        "Peak MB": f"{run.megabytes:,.0f}",
        "Pairs served": f"{served.sum() / (served.size - len(served)):.1%}",
        "Mean minutes": f"{run.minutes[shared].mean():.1f}",
        "Correlation": "" if run is ours else f"{correlation:.2f}",
    }
    serves_ours = shared.sum() >= _LEAST_SHARED_PAIRS * np.isfinite(ours.minutes).sum()
    if not (serves_ours and correlation >= _LEAST_CORRELATION and abs(ratio - 1) <= _MOST_DIFFERENCE):
        raise SystemExit(f"The journeys of {job} are unlike ours. Check that it was given the same job.")


def _strategy_edges(timetable: NetworkTimetable, zones: pd.DataFrame, routing: Routing) -> pd.DataFrame:
    """The graph of Spiess and Florian's optimal strategies, in minutes, for the trips that start in the window.

    Its vertices are the zones as origins, the zones as destinations, the stops, and each line's calls. A line is a
    sequence of stops. The wait is 1 / `freq`, so a line's frequency is doubled to give half its headway.
    """
    first_stop = 2 * len(zones)
    first_call = first_stop + len(timetable.stops)
    line_of_trip = pd.factorize(pd.Series(timetable.patterns))[0]
    calls = timetable.calls[routing.window.holds(timetable.starts_s)[timetable.calls["trip"]]]
    by_trip = calls.groupby("trip")
    calls = calls.assign(line=line_of_trip[calls["trip"]], order=by_trip.cumcount(), hop_s=by_trip["arrives_s"].diff())
    lines = calls.groupby(["line", "order"], as_index=False).agg(
        stop=("stop", "first"), hop_s=("hop_s", "mean"), trips=("trip", "size")
    )
    call, stop = first_call + lines.index.to_numpy(), first_stop + lines["stop"].to_numpy()
    arrives = (lines["order"] > 0).to_numpy()
    leaves = np.roll(arrives, -1)
    per_min = lines["trips"].to_numpy() * 60 / routing.window.length_s

    def edges(tail: object, head: object, minutes: object, freq: object = np.inf) -> pd.DataFrame:
        return pd.DataFrame({"tail": tail, "head": head, "trav_time": minutes, "freq": freq})

    served = np.unique(stop)
    stop_tree = KDTree(timetable.stop_positions[served - first_stop])
    access = KDTree(positions_km(zones)).sparse_distance_matrix(stop_tree, routing.max_walk_km, output_type="ndarray")
    between = stop_tree.sparse_distance_matrix(stop_tree, routing.max_transfer_walk_km, output_type="ndarray")
    between = between[between["i"] != between["j"]]
    parts = [
        edges(stop[leaves], call[leaves], 0.0, 2 * per_min[leaves]),
        edges(call[leaves], call[arrives], lines["hop_s"].to_numpy()[arrives] / 60),
        edges(call[arrives], stop[arrives], 0.0),
        edges(access["i"], served[access["j"]], routing.walk_min(access["v"])),
        edges(served[access["j"]], len(zones) + access["i"], routing.walk_min(access["v"])),
        edges(served[between["i"]], served[between["j"]], routing.walk_min(between["v"])),
    ]
    return pd.concat(parts, ignore_index=True)
