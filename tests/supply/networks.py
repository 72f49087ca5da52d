"""A worked corridor, the benchmark road networks, and invented lines over them."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph, csr_array

from modeshift.formats import tntp
from supply import Assignment, Connector, FleetAllocation, Line, Roads
from tests.real_data import real

DWELL = {"dwell_min": 0.3, "boarding_min": 0.05, "alighting_min": 0.03}
CHOICE = {
    "time_value_per_h": 15,
    "scales_per_min": {"top": 0.04, "transit": 0.06, "bus": 0.1, "rail": 0.08},
    "constants_min": {"walk_bus": 5, "drive_bus": 10, "drive_rail": 8},
}


def corridor(**options):
    roads = Roads(
        "11223",
        "23344",
        free_time_min=[10, 15, 4, 18, 12],
        capacity_per_h=[1000, 800, 900, 900, 1200],
        fee=[1, 1.5, 0.5, 6, 7],
    )
    lines = [
        Line("X", "bus", "124", vehicles=6, fixed_min=35, fare=2.5, **DWELL),
        Line("Y", "bus", "234", vehicles=6, fixed_min=22, fare=2, **DWELL),
        Line("R", "rail", "134", vehicles=4, run_min=[11, 10], fixed_min=36, fare=4, dwell_min=1),
    ]
    links = [
        ("access", "bus", *"11", 5),
        ("access", "bus", *"22", 4),
        ("access", "rail", *"11", 14),
        ("access", "rail", *"23", 25),
    ]
    links += [("egress", "bus", *"44", 3), ("egress", "rail", *"44", 7)]
    links += [("park", "bus", *"22", 3, 0.5), ("park", "bus", *"33", 3, 1), ("park", "rail", *"33", 4, 2)]
    settings = CHOICE | {"wait_factor": 1, "bus_fleet": 12, "gap": 1e-10} | options
    return FleetAllocation(
        roads, lines, [Connector(*link) for link in links], {("1", "4"): 2400, ("2", "4"): 1600}, **settings
    )


def benchmark_roads(name, **options):
    stem = f"networks/{name}/{name.replace('-', '')}"
    links, first_thru_node = tntp.read_links(real(f"{stem}_net.tntp"))
    trips = tntp.read_trips(real(f"{stem}_trips.tntp"))
    # The best-known flows of Chicago weigh tolls and lengths, in minutes.
    weighted = 0.02 * links["toll"] + 0.04 * links["length"]
    roads = Roads(
        *(links[end].astype(int).astype(str).tolist() for end in ("origin", "destination")),
        **{column: links[column] for column in ("free_time_min", "capacity_per_h", "bpr_alpha", "bpr_power")},
        running_cost=weighted if name == "Chicago-Sketch" else 0.0,
        zones_only=list(map(str, range(first_thru_node))),
    )
    return Assignment(roads, {(str(a), str(b)): size for a, b, size in trips.itertuples(index=False)}, **options)


def grid(side, seed, **options):
    """A square of two-way streets, with random trips among all its nodes."""
    random, names = np.random.default_rng(seed), np.arange(side * side).reshape(side, side).astype(str)
    links = [pair for row in (*names.tolist(), *names.T.tolist()) for way in (row, row[::-1]) for pair in pairwise(way)]
    roads = Roads(
        *zip(*links, strict=True),
        free_time_min=random.uniform(3, 8, len(links)),
        capacity_per_h=random.uniform(400, 900, len(links)),
        fee=0.2,
    )
    places = names.ravel().tolist()
    return Assignment(
        roads, {(a, b): random.uniform(0, 5000 / side**3) for a in places for b in places if a != b}, **options
    )


def with_lines(assignment, count, seed, buses=10, dwell=DWELL, **options):
    """Bus lines out and back along long shortest paths, and one rail line."""
    random, roads = np.random.default_rng(seed), assignment.roads
    nodes = roads.nodes()
    graph, names, lines, links = roads.graph(nodes), list(nodes), [], set()
    while len(lines) <= count:
        costs = roads.table["free_time_min"].to_numpy() * random.uniform(0.5, 2, len(graph.tail))
        start, node = random.choice(len(names), 2, replace=False)
        before = csgraph.dijkstra(
            csr_array((costs, (graph.tail, graph.head))), indices=start, return_predecessors=True
        )[1]
        path = []
        while node >= 0:
            path, node = [names[node], *path], before[node]
        if len(path) < min(6, len(names) ** 0.5):
            continue
        stops, name = [*path, *path[-2::-1]], f"L{len(lines)}"
        if len(lines) < count:
            lines.append(
                Line(name, "bus", stops, vehicles=buses, fixed_min=8, fare=1.5, vehicle_cost_per_h=80, **dwell)
            )
        else:
            lines.append(
                Line(
                    name, "rail", stops, vehicles=4, run_min=[3] * (len(stops) - 1), fixed_min=8, fare=3, dwell_min=0.5
                )
            )
        links |= {Connector(kind, lines[-1].mode, stop, stop, 5) for stop in path for kind in ("access", "egress")}
        links |= {Connector("park", lines[-1].mode, stop, stop, 4, 1) for stop in (path[0], path[-1])}
    return FleetAllocation(
        roads, lines, sorted(links, key=repr), assignment.trips, **CHOICE | {"bus_fleet": buses * count} | options
    )
