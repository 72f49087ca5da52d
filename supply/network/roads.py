"""A road network."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Annotated, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from supply.errors import ServiceError
from supply.network.graph import Graph, LinkFunctions
from supply.parameters import Parameter, declarations, documented


@documented
@dataclass(frozen=True, eq=False)
class Roads:
    """One-way links. Each figure is one number for all, or one for each.

    A link's time follows the function of the US Bureau of Public Roads (BPR):

        time = free_time_min * (1 + bpr_alpha * (flow / capacity_per_h) ** bpr_power)

    Capacity is thus no limit: a link takes any flow, more and more slowly, and no queue blocks the links behind it.

    Raises:
        ServiceError: A figure is out of its range, or does not have one number for each link.

    Example:
        >>> roads = Roads(["A", "B"], ["B", "C"], free_time_min=[10, 14], capacity_per_h=900)
    """

    origin: Annotated[Sequence[str], Parameter("The node at which each link starts.")]
    destination: Annotated[Sequence[str], Parameter("The node at which each link ends.")]
    _: KW_ONLY
    free_time_min: Annotated[ArrayLike, Parameter("Time to drive the empty link.", "minutes", at_least=0)]
    capacity_per_h: Annotated[ArrayLike, Parameter("Capacity in the BPR function.", "cars an hour", above=0)]
    fee: Annotated[ArrayLike, Parameter("Toll for one car, which is income to the public.", "money", at_least=0)] = 0.0
    running_cost: Annotated[ArrayLike, Parameter("What one car uses up, such as fuel.", "money", at_least=0)] = 0.0
    bpr_alpha: Annotated[ArrayLike, Parameter("Delay at capacity, as a share of the free time.", at_least=0)] = 0.15
    bpr_power: Annotated[
        ArrayLike, Parameter("Exponent of the BPR function; 1 or more wherever `bpr_alpha` is above 0.", at_least=0)
    ] = 4.0
    zones_only: Annotated[
        Collection[str], Parameter("Nodes where trips may start or end, but which none may cross.")
    ] = ()

    def __post_init__(self) -> None:
        table = self.table
        if table.empty:
            return
        for name in table.columns:
            values = table[name].to_numpy()
            for link in (values.argmin(), values.argmax()):  # these find a NaN too
                if not declarations(Roads)[name].parameter.allows(values[link]):
                    self._refuse(int(link), name)
        concave = ((table["bpr_power"] < 1) & (table["bpr_alpha"] > 0)).to_numpy()
        if concave.any():
            self._refuse(int(concave.argmax()), "bpr_power")

    def _refuse(self, link: int, name: str) -> NoReturn:
        origin, destination = list(self.origin)[link], list(self.destination)[link]
        raise ServiceError(
            f"The road from {origin!r} to {destination!r} has `{name}` = {self.table[name].iloc[link]}. "
            "Give no negative figure, a capacity above 0 and a power of 1 or more."
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """The figures, with a row for each link."""
        figures = {
            "free_time_min": self.free_time_min,
            "capacity_per_h": self.capacity_per_h,
            "fee": self.fee,
            "running_cost": self.running_cost,
            "bpr_alpha": self.bpr_alpha,
            "bpr_power": self.bpr_power,
        }
        try:
            ends = [list(self.origin), list(self.destination)]
            index = pd.MultiIndex.from_arrays(ends, names=["origin", "destination"])
            columns = {name: np.broadcast_to(np.asarray(given, float), len(index)) for name, given in figures.items()}
            return pd.DataFrame(columns, index)
        except ValueError:
            raise ServiceError("The roads' figures must be numbers, one for all or one for each link.") from None

    def nodes(self, others: Sequence[str] = ()) -> dict[str, int]:
        """A number for each node of the roads, and then for any `others` that no road touches."""
        names = dict.fromkeys([*self.origin, *self.destination, *others])
        return {name: number for number, name in enumerate(names)}

    def graph(self, nodes: Mapping[str, int]) -> Graph:
        """The links as arcs between these numbered nodes."""
        tail = np.array([nodes[name] for name in self.origin], np.intp)
        head = np.array([nodes[name] for name in self.destination], np.intp)
        closed = set(self.zones_only)
        return Graph.of(tail, head, np.array([name not in closed for name in nodes]))

    def link_functions(self, time_value_per_h: float) -> LinkFunctions:
        """The links' cost functions, with money turned into minutes at this value of time."""
        column = {name: self.table[name].to_numpy(copy=True) for name in self.table.columns}
        return LinkFunctions(
            free_min=column["free_time_min"],
            capacity=column["capacity_per_h"],
            alpha=column["bpr_alpha"],
            power=np.where(column["bpr_alpha"] > 0, column["bpr_power"], 1.0),  # keeps the derivative finite at no flow
            money_min=60 * (column["fee"] + column["running_cost"]) / time_value_per_h,
        )
