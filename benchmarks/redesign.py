"""A network's search, beside the square-root rule and a generic search, for today's vehicle-hours."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

import modeshift
from benchmarks.measure import Row
from modeshift.formats.zones import grid_zones
from supply import NetworkTimetable, RouteEdit, TransitNetwork
from supply.arrays import Floats
from supply.compiling import thread_count
from supply.transit.geometry import distance_km, positions_km
from supply.transit.search.scoring import Scorer, Setting
from supply.transit.search.space import Design, RoutePlan
from supply.transit.trip_tables import gravity_trips
from tests.real_data import real

_KEYS = {"vehicle_cost_per_h": 120, "arrival_sd_min": 0, "max_subsidy_per_h": "today", "holdout_share": 0}
_WHATCOM_RIDERS_PER_H = 1800
_HAMILTON_VALUE_PER_H = 60  # for trips to work alone; at a usual value, the cheapest design spends less than today


def _whatcom() -> TransitNetwork:
    """The riders are invented: a gravity model on a grid, weighted by the calls near each square."""
    timetable = modeshift.read_gtfs(real("gtfs/whatcom-2026.zip"), "2026-07-15")
    zones = grid_zones(timetable, 1.0)
    zones = zones.set_index("zone") if "zone" in zones else zones
    places = positions_km(zones)
    calls = np.bincount(timetable.calls["stop"], minlength=len(timetable.stops))
    size = (distance_km(places[:, None], timetable.stop_positions) < 0.7) @ calls
    trips = gravity_trips(_WHATCOM_RIDERS_PER_H * size / size.sum(), size, distance_km(places[:, None], places), 8.0)
    riders = pd.DataFrame(trips, zones.index, zones.index).stack().to_dict()
    return TransitNetwork(timetable, zones, riders, method="search", **_KEYS)


def _hamilton() -> TransitNetwork:
    timetable = modeshift.read_gtfs(real("cities/hamilton/gtfs-2016-rebuilt.zip"), "2016-10-19")
    zones = pd.read_csv(real("cities/hamilton/zones.csv"), dtype={"zone": str})
    trips = pd.read_csv(real("cities/hamilton/work_trips.csv"), dtype={"origin": str, "destination": str})
    riders = (trips.set_index(["origin", "destination"]).eval("0.11 * (transit + car) / 3")).to_dict()
    return TransitNetwork(timetable, zones, riders, method="search", ride_value_per_h=_HAMILTON_VALUE_PER_H, **_KEYS)


def _square_root_rule(network: TransitNetwork, scorer: Scorer) -> Design:
    """Headways in proportion to the root of a trip's vehicle time over boardings (Newell 1971), to the nearest listed.

    Both directions leave their timing points when their first trips do today. It is the best scale within the cap.
    """
    space = network.limits.scheduler.space
    routes = network.evaluate(network.today).tables["routes"]
    listed = np.array(space.rules.headways_min)

    def design(scale: float) -> Design:
        plans = []
        for route in space.routes:
            vehicles, boardings = routes.loc[route.name, ["vehicles", "boardings_per_h"]]
            ideal = scale * math.sqrt(vehicles * route.todays_headway / max(boardings, 1e-3))
            headway = int(listed[np.abs(np.log(listed / ideal)).argmin()])
            firsts_min = ((np.nanmin(line.passes_s) - space.window.start_s) / 60 for line in route.lines)
            plans.append(
                RoutePlan(headway, tuple(space.offset(headway, each) for each in firsts_min), route.as_today.slacks)
            )
        return tuple(plans)

    scores = scorer.scores(map(design, np.geomspace(5, 200, 80)))
    return max(scores, key=lambda each: (scores[each].subsidy <= scorer.room, scores[each].gain))


def _evolved(network: TransitNetwork, scorer: Scorer, seconds: float) -> Design:
    """SciPy's differential evolution over headways and offsets, from small changes to today, with our quick scores."""
    space, random, ends = network.limits.scheduler.space, np.random.default_rng(0), time.process_time() + seconds
    bounds = [
        limits for route in space.routes for limits in [(0, len(route.headways) - 1), *[(-30, 29)] * len(route.lines)]
    ]

    def design(genes: Floats) -> Design:
        values, plans = iter(np.round(genes).astype(int).tolist()), []
        for route in space.routes:
            headway = route.headways[next(values)]
            offsets = tuple(space.offset(headway, next(values)) for _ in route.lines)
            plans.append(RoutePlan(headway, offsets, route.as_today.slacks))
        return tuple(plans)

    def losses(population: Floats) -> Floats:
        designs = [design(genes) for genes in population.T]
        scores = scorer.scores(designs)
        return np.array([10 * max(scores[each].subsidy - scorer.room, 0) - scores[each].gain for each in designs])

    best = np.zeros(len(bounds))
    while time.process_time() < ends:  # a population that has closed in on one design is spread out again
        first = np.where(
            random.random((40, len(bounds))) < 0.05, random.uniform(*np.transpose(bounds), (40, len(bounds))), best
        )
        first[0] = best
        options = {"init": first, "maxiter": 10**6, "tol": 0, "polish": False, "recombination": 0.1, "rng": random}
        best = differential_evolution(
            losses,
            bounds,
            callback=lambda *_: time.process_time() > ends,
            vectorized=True,
            updating="deferred",
            **options,
        ).x
    return max(scorer.known, key=lambda each: (scorer.known[each].subsidy <= scorer.room, scorer.known[each].gain))


def _row(case: str, method: str, network: TransitNetwork, design: NetworkTimetable, seconds: float) -> Row:
    today, found = network.evaluate(network.timetable), network.evaluate(design)
    return {
        "Network": case,
        "Method": method,
        "CPU seconds": f"{seconds:.0f}",
        "Gain an hour": f"{today.objective - found.objective:,.0f}",
        "Of the cost": f"{1 - found.objective / today.objective:.1%}",
        "Vehicles": f"{found.vehicles - today.vehicles:+.1f}",
    }


def _searched(case: str, method: str, network: TransitNetwork) -> tuple[Row, float]:
    started = time.process_time()
    design = network.optimize().design
    seconds = time.process_time() - started
    return _row(case, method, network, design, seconds), seconds


def redesign() -> Iterator[Row]:
    for case, network in (("Whatcom", _whatcom()), ("Hamilton", _hamilton())):
        row, seconds = _searched(case, "modeshift", network)
        yield row
        limits = network.limits
        with ThreadPoolExecutor(thread_count()) as pool:
            setting = Setting(network.model, limits.scheduler, math.inf, pool)
            goal = limits.least_cost_goal(network.evaluate(network.today))
            for method in ("Square-root rule", "Differential evolution"):
                scorer, started = (
                    Scorer(setting, goal, limits.scheduler.space.as_today, lambda _: None),
                    time.process_time(),
                )
                design = _square_root_rule(network, scorer) if "root" in method else _evolved(network, scorer, seconds)
                yield _row(case, method, network, limits.scheduler.timetable(design), time.process_time() - started)


def scrambled() -> Iterator[Row]:
    """Whatcom with every route shifted at random for the whole day. Gains are over the real timetable."""
    network, random = _whatcom(), np.random.default_rng(0)
    yield _searched("Whatcom", "From the real timetable", network)[0]
    names = network.evaluate(network.today).tables["routes"].index
    edits = {name: RouteEdit(shift_min=int(random.integers(-15, 16))) for name in names}
    shifted = replace(network, routes=edits)
    yield _row("Whatcom", "Shifted at random", shifted, shifted.today, 0)
    yield _searched("Whatcom", "From the shifted one", shifted)[0]
