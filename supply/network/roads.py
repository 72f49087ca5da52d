"""A road network, and the trips between its nodes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from supply.arrays import Bools, Floats, Ints
from supply.errors import ServiceError, check_known
from supply.protocol import Market

_NUMBERS = ("free_time_min", "capacity_per_h", "fee", "running_cost", "bpr_alpha", "bpr_power")


class Graph(NamedTuple):
    """The arcs that leave node n are ``leaving[first[n] : first[n + 1]]``."""

    tail: Ints
    head: Ints
    first: Ints
    leaving: Ints
    through: Bools  # by node: whether a path may cross it

    @classmethod
    def of(cls, tail: Ints, head: Ints, through: Bools) -> "Graph":
        return cls(tail, head, starts(tail, len(through)), np.argsort(tail, kind="stable"), through)


class Delays(NamedTuple):
    """Time is ``free * (1 + alpha * (flow / capacity) ** power)``. `money` is in minutes, and only cars pay it."""

    free: Floats
    capacity: Floats
    alpha: Floats
    power: Floats
    money: Floats


def starts(owner: Ints, count: int) -> Ints:
    """Where each owner's items begin, once they are sorted by owner."""
    return np.append(0, np.bincount(owner, minlength=count).cumsum()).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Roads:
    """One-way links. Each figure is one number for all, or one for each.

    Attributes:
        fee: A toll, which is revenue to the public; `running_cost` is money that a car uses up.
        zones_only: Nodes where trips may start or end, but which none may cross.
    """

    origin: Sequence[str]
    destination: Sequence[str]
    _: KW_ONLY
    free_time_min: ArrayLike
    capacity_per_h: ArrayLike
    fee: ArrayLike = 0.0
    running_cost: ArrayLike = 0.0
    bpr_alpha: ArrayLike = 0.15
    bpr_power: ArrayLike = 4.0
    zones_only: Collection[str] = ()

    def __post_init__(self) -> None:
        table = self.table
        wrong = ~((table >= 0) & (table < np.inf))
        wrong["capacity_per_h"] |= table["capacity_per_h"] == 0
        wrong["bpr_power"] |= (table["bpr_power"] < 1) & (table["bpr_alpha"] > 0)
        for row, column in np.argwhere(wrong)[:1].tolist():
            raise ServiceError(
                f"The road from {self.origin[row]!r} to {self.destination[row]!r} has `{_NUMBERS[column]}` = "
                f"{table.iloc[row, column]}. Give no negative figure, a capacity above 0 and a power of 1 or more."
            )

    @cached_property
    def table(self) -> pd.DataFrame:
        try:
            index = pd.MultiIndex.from_arrays(
                [list(self.origin), list(self.destination)], names=["origin", "destination"]
            )
            return pd.DataFrame(
                {name: np.broadcast_to(np.asarray(getattr(self, name), float), len(index)) for name in _NUMBERS}, index
            )
        except ValueError:
            raise ServiceError("The roads' figures must be numbers, one for all or one for each link.") from None

    def nodes(self, others: Sequence[str] = ()) -> dict[str, int]:
        return {name: index for index, name in enumerate(dict.fromkeys([*self.origin, *self.destination, *others]))}

    def graph(self, nodes: Mapping[str, int]) -> Graph:
        tail, head = (np.array([nodes[name] for name in names], np.intp) for names in (self.origin, self.destination))
        closed = set(self.zones_only)
        return Graph.of(tail, head, np.array([name not in closed for name in nodes]))

    def delays(self, time_value_per_h: float) -> Delays:
        free, capacity, fee, running, alpha, power = self.table.to_numpy().T.copy()
        return Delays(free, capacity, alpha, np.where(alpha > 0, power, 1.0), 60 * (fee + running) / time_value_per_h)


def pairs_of(trips: Mapping[Market, float], nodes: Mapping[str, int]) -> tuple[Ints, Floats]:
    """The ends and sizes of the trips that load the network, by origin. Those within one zone do not."""
    for name in {end for market in trips for end in market}.difference(nodes):
        check_known(name, nodes, "a node of the network, but trips start or end there")
    ends = np.array([(nodes[origin], nodes[end]) for origin, end in trips], np.intp).reshape(-1, 2)
    sizes = np.array(list(trips.values()), dtype=float)
    kept = np.flatnonzero((sizes > 0) & (ends[:, 0] != ends[:, 1]))
    if not (np.isfinite(sizes) & (sizes >= 0)).all() or not len(kept):
        raise ServiceError("Trips must be 0 or more, and some must join two different nodes. Correct them.")
    kept = kept[np.argsort(ends[kept, 0], kind="stable")]
    return ends[kept], sizes[kept]


def check_joined(costs: Floats, ends: Ints, nodes: Mapping[str, int]) -> None:
    if len(lost := np.flatnonzero(np.isinf(costs))):
        origin, end = (list(nodes)[node] for node in ends[lost[0]])
        others = f" (and {len(lost) - 1:,} more pairs)" * (len(lost) > 1)
        raise ServiceError(
            f"No path leads from {origin!r} to {end!r}{others}. Links run one way; add the missing ones, or remove "
            "the trips."
        )


def missed(gap: float, goal: float) -> tuple[str, ...]:
    return () if gap <= goal else (f"The gap is {gap:.2g}, above the {goal:g} that was asked for.",)
