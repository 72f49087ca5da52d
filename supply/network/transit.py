"""Lines and their connectors, and the arrays that the solver reads. Costs there are in minutes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import accumulate, combinations, pairwise
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from supply.arrays import Floats, Ints
from supply.errors import ServiceError, check_known, check_numbers
from supply.network.roads import Graph, Roads, starts

Vehicle = Literal["bus", "rail"]
ConnectorKind = Literal["access", "egress", "park"]

MODES = ("auto", "walk_bus", "drive_bus", "walk_rail", "drive_rail")
NESTS = ("top", "transit", "bus", "rail")
ACCESS, EGRESS, PARK = range(3)
_MOST_COMMON_LINES = 62  # a set of them is one integer's bits


@dataclass(frozen=True)
class Line:
    """A line runs one way along its `stops`; list the return's stops too, or count its time in `fixed_min`.

    Attributes:
        nodes: The road nodes that it passes, its stops among them; by default the stops alone.
        run_min: Instead, the time from each stop to the next on a way of its own.
        boarding_min: For each rider; likewise `alighting_min`. `dwell_min` is for each stop.
    """

    name: str
    mode: Vehicle
    stops: Sequence[str]
    _: KW_ONLY
    vehicles: float = 1
    nodes: Sequence[str] = ()
    run_min: Sequence[float] = ()
    fixed_min: float = 0.0
    fare: float = 0.0
    dwell_min: float = 0.0
    boarding_min: float = 0.0
    alighting_min: float = 0.0
    vehicle_cost_per_h: float = 0.0
    min_vehicles: int = 1
    max_vehicles: int | None = None

    def __post_init__(self) -> None:
        where = f"Line {self.name!r}"
        numbers = [name for name, value in vars(self).items() if isinstance(value, int | float)]
        check_numbers(self, f"{where}: ", positive=["vehicles", "min_vehicles", "max_vehicles"], non_negative=numbers)
        check_known(self.mode, get_args(Vehicle), f"a mode, but line {self.name!r} has it")
        if (
            len(set(self.stops)) < 2
            or self.min_vehicles % 1
            or (self.max_vehicles or 0) % 1
            or self.min_vehicles > (self.max_vehicles or np.inf)
        ):
            raise ServiceError(f"{where} needs two stops or more, and whole limits on its vehicles, in order.")
        if (self.run_min or self.mode == "rail") and (
            self.nodes
            or len(self.run_min) != len(self.stops) - 1
            or not all(0 < time < np.inf for time in self.run_min)
        ):
            raise ServiceError(f"{where} needs {len(self.stops) - 1} times above 0 in `run_min`, and then no `nodes`.")

    def legs(self, links: Mapping[tuple[str, str], int]) -> list[list[int]]:
        """The roads from each stop to the next."""
        if self.run_min:
            return [[] for _ in self.run_min]
        nodes, places = list(self.nodes or self.stops), [0]
        for stop in self.stops[1:-1]:
            places.append(nodes.index(stop, places[-1] + 1) if stop in nodes[places[-1] + 1 : -1] else len(nodes))
        if len(nodes) in places or (nodes[0], nodes[-1]) != (self.stops[0], self.stops[-1]):
            raise ServiceError(
                f"The `nodes` of line {self.name!r} must run from its first stop to its last, through the others in "
                "order."
            )
        for origin, end in pairwise(nodes):
            if (origin, end) not in links:
                raise ServiceError(
                    f"Line {self.name!r} runs from {origin!r} to {end!r}, but no road does. Add the road, or correct "
                    "its `nodes`."
                )
        return [
            [links[pair] for pair in pairwise(nodes[low : high + 1])]
            for low, high in pairwise([*places, len(nodes) - 1])
        ]


@dataclass(frozen=True)
class Connector:
    """A walk from a zone to a stop ("access") or back ("egress"), or parking at a road node for a stop ("park")."""

    kind: ConnectorKind
    mode: Vehicle
    origin: str
    destination: str
    time_min: float = 0.0
    fee: float = 0.0

    def __post_init__(self) -> None:
        check_known(self.kind, get_args(ConnectorKind), "a kind of connector")
        check_known(self.mode, get_args(Vehicle), "a mode")
        check_numbers(
            self, f"The connector from {self.origin!r} to {self.destination!r}: ", non_negative=["time_min", "fee"]
        )

    @property
    def node_and_stop(self) -> tuple[str, str]:
        return (self.destination, self.origin) if self.kind == "egress" else (self.origin, self.destination)


class Lines(NamedTuple):
    """A call is one line's visit to one stop. Those of line l are ``calls[l]`` up to ``calls[l + 1]``."""

    calls: Ints
    fixed: Floats
    fare: Floats
    dwell: Floats
    boarding: Floats
    alighting: Floats
    run: Floats  # by call: the time to the next off the roads
    first_road: Ints  # by call, into `roads`
    roads: Ints


class Sections(NamedTuple):
    """A section joins two stops, and its options are the lines that do. The graph has each stop twice: before the
    first ride, and after it."""

    graph: Graph
    first_option: Ints
    options: Ints  # by 3: the line, the call at which riders board, and that at which they alight


class Connectors(NamedTuple):
    """Sorted by kind and node: those of kind k at node n begin at ``first[k * nodes + n]``."""

    first: Ints
    node: Ints
    stop: Ints
    rail: Ints
    cost: Floats
    fee: Floats  # in money


def arrange(
    roads: Roads,
    nodes: Mapping[str, int],
    lines: Sequence[Line],
    connectors: Sequence[Connector],
    minutes_per_unit: float,
) -> tuple[Lines, Sections, Connectors]:
    slowest_first = np.argsort(-roads.table["free_time_min"].to_numpy(), kind="stable").tolist()
    links = {(roads.origin[link], roads.destination[link]): link for link in slowest_first}
    legs = [leg for line in lines for leg in (*line.legs(links), [])]
    calls = [0, *accumulate(len(line.stops) for line in lines)]
    figures = [[o.fixed_min, o.fare * minutes_per_unit, o.dwell_min, o.boarding_min, o.alighting_min] for o in lines]
    run = [time for line in lines for time in (*(line.run_min or [0] * (len(line.stops) - 1)), 0)]
    arrays: list[Any] = [np.array(calls), *np.array(figures, dtype=float).T.copy(), np.array(run, dtype=float)]
    arrays += [np.array([0, *accumulate(map(len, legs))]), np.array([link for leg in legs for link in leg], np.intp)]

    stops = {
        stop: n for n, stop in enumerate(dict.fromkeys((line.mode, name) for line in lines for name in line.stops))
    }
    options: dict[tuple[int, int], dict[int, tuple[int, int, int]]] = {}
    for index, line in enumerate(lines):
        own = [stops[line.mode, name] for name in line.stops]
        # Where a line calls twice, riders take its shortest way between the two stops.
        for on, off in sorted(combinations(range(len(own)), 2), key=lambda pair: pair[1] - pair[0]):
            if own[on] != own[off]:
                options.setdefault((own[on], own[off]), {}).setdefault(
                    index, (index, calls[index] + on, calls[index] + off)
                )
    if max(map(len, options.values())) > _MOST_COMMON_LINES:
        raise ServiceError(f"At most {_MOST_COMMON_LINES} lines may join the same two stops. Merge some.")
    tail, head = np.array(list(options)).T
    graph = Graph.of(np.append(tail, tail + len(stops)), np.tile(head + len(stops), 2), np.ones(2 * len(stops), bool))
    first = np.array([0, *accumulate(map(len, options.values()))])
    sections = Sections(graph, first, np.array([option for own in options.values() for option in own.values()]))

    rows = []
    for link in connectors:
        node, stop = link.node_and_stop
        if (link.mode, stop) not in stops or node not in nodes:
            raise ServiceError(
                f"The {link.kind} connector from {link.origin!r} to {link.destination!r} needs a node {node!r} and a "
                f"{link.mode} line that calls at {stop!r}. Correct or remove it."
            )
        place = get_args(ConnectorKind).index(link.kind) * len(nodes) + nodes[node]
        rows.append(
            (
                place,
                nodes[node],
                stops[link.mode, stop],
                link.mode == "rail",
                link.time_min + link.fee * minutes_per_unit,
                link.fee,
            )
        )
    table = np.array(sorted(rows), dtype=float).reshape(-1, 6).T.copy()
    places, at, stop_of, rail = table[:4].astype(np.intp)
    return (
        Lines._make(arrays),
        sections,
        Connectors(starts(places, 3 * len(nodes)), at, stop_of, rail, table[4], table[5]),
    )
