"""Lines, and the connectors that lead to their stops."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Literal, get_args

import numpy as np

from supply.errors import ServiceError, check_known, check_numbers

Vehicle = Literal["bus", "rail"]
ConnectorKind = Literal["access", "egress", "park"]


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
