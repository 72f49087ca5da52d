"""One program's skims, in a process of its own: ``python -m benchmarks.skimmers JOB FOLDER``.

The folder holds the job's inputs. It gets each pair's minutes from door to door, NaN where there is no journey, and
the times are printed as JSON. This file runs in the peers' environments too.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.contestant import peak_megabytes

Case = dict[str, Any]
Job = Callable[[], Any]  # what is timed, once the inputs have been read


def modeshift(case: Case, zones: pd.DataFrame) -> Job:
    from modeshift import read_gtfs
    from supply import TransitNetwork

    def network(timetable: Any, places: pd.DataFrame) -> TransitNetwork:
        return TransitNetwork(timetable, places, vehicle_cost_per_h=1, start=case["start"], end=case["end"])

    def minutes(timetable: Any, places: pd.DataFrame) -> Any:
        skims = network(timetable, places).model.skims(timetable)
        parts = sum(skims[name] for name in ("walk_min", "wait_min", "ride_min", "transfer_min"))
        return np.where(np.isfinite(skims["cost_min"]), parts, np.nan)

    timetable = read_gtfs(case["feeds"], case["date"])
    # A copy with few trips loads the compiled loops, and leaves nothing worked out for the timed run.
    minutes(timetable.with_trips(timetable.trips.iloc[::20], timetable.calls), zones.head(20))
    return partial(minutes, timetable, zones)


def cafein(case: Case, zones: pd.DataFrame, walks_as_we_do: bool) -> Job:
    import geopandas
    from cafein import TransportNetwork, TravelTimeMatrix

    transfers, access = {}, {}
    if walks_as_we_do:
        transfers = {"walking_speed_kmph": case["walk_speed_kmh"], "max_walking_time": case["transfer_walk_min"]}
        access = transfers | {"max_walking_time": case["walk_min"]}
    network = TransportNetwork.from_gtfs(case["feeds"], osm_pbf=case["streets"], trip_distances=False, **transfers)
    places = geopandas.points_from_xy(zones["lon"], zones["lat"], crs="EPSG:4326")
    points = geopandas.GeoDataFrame({"id": np.arange(len(zones))}, geometry=places)

    def minutes() -> Any:
        pairs = TravelTimeMatrix(network, points, departure=f"{case['date']} {case['start']}", workers=1, **access)
        matrix = np.full((len(zones), len(zones)), np.nan)
        matrix[pairs["from_id"], pairs["to_id"]] = pairs["travel_time"]
        return matrix

    return minutes


def aequilibrae(case: Case, zones: pd.DataFrame) -> Job:
    """The first vertices of the edge table are the zones as origins, and the next are the zones as destinations."""
    from aequilibrae.paths import HyperpathGenerating

    edges = pd.read_csv(case["edges"])
    origins = np.arange(len(zones))
    destinations = origins + len(zones)
    vertices = np.arange(edges[["tail", "head"]].to_numpy().max() + 1)

    def minutes() -> Any:
        strategies = HyperpathGenerating(
            edges, skim_cols=["trav_time"], o_vert_ids=origins, d_vert_ids=destinations, nodes_to_indices=vertices
        )
        strategies.assign(origins[:1], destinations[:1], np.zeros(1), threads=1)  # it skims every pair, loaded or not
        matrix = np.array(strategies.skim_matrix.matrices[:, :, 0])
        return np.where(matrix > 0, matrix, np.nan)  # it gives 0 where there is no journey

    return minutes


JOBS: dict[str, Callable[[Case, pd.DataFrame], Job]] = {
    "modeshift": modeshift,
    "cafein": partial(cafein, walks_as_we_do=False),
    "cafein, our walking limits": partial(cafein, walks_as_we_do=True),
    "aequilibrae": aequilibrae,
}


def main(name: str, folder: Path) -> None:
    warnings.simplefilter("ignore")
    job = JOBS[name](json.loads((folder / "case.json").read_text("utf-8")), pd.read_csv(folder / "zones.csv"))
    cpu_started, started = time.process_time(), time.perf_counter()
    minutes = job()
    seconds = {"cpu_s": time.process_time() - cpu_started, "wall_s": time.perf_counter() - started}
    np.save(folder / "minutes.npy", minutes)
    print("\n" + json.dumps(seconds | {"megabytes": peak_megabytes() or 0}))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
