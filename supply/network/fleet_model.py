"""A fleet allocation as plain data, for the modules that cost and search it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from supply.network.parts import Line
from supply.network.roads import Roads
from supply.network.transit import Network
from supply.welfare import Welfare

Objective = Literal["revenue", "riders", "welfare"]
OBJECTIVES: tuple[Objective, ...] = get_args(Objective)


@dataclass(frozen=True, eq=False)
class FleetModel:
    """The solver's arrays, with the names, prices and limits that it has no need of."""

    network: Network
    roads: Roads
    lines: Sequence[Line]
    node_names: Sequence[str]
    time_value_per_h: float
    objective: Objective
    fleets: Mapping[str, int]  # by mode: the vehicles to allocate. The lines of any other mode keep theirs.
    target_gap: float
    max_iterations: int


def welfare_components(welfare: Welfare[float]) -> dict[str, float]:
    """A welfare account, or a change in one, under the labels of fleet allocation's tables. A cost is negative."""
    return {
        "travellers_surplus": welfare.consumer_surplus,
        "fares": welfare.revenue,
        **welfare.charges,
        "operator": 0.0 - welfare.operator_cost,  # not -0.0, which would be printed with its sign
    }
