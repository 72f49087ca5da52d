"""What the views of assignment and fleet allocation share: congested roads, and the trips between their nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from modeshift.errors import warn
from modeshift.report import maps
from modeshift.report.section import Draft
from modeshift.report.services.base import ServiceView
from modeshift.rounding import number
from supply import Evaluation
from supply.markets import Market

_IMPLAUSIBLE_LOAD = 10  # volume over capacity; it suggests trips by the day on capacities by the hour
_BUSIEST_SHOWN = 10


@dataclass(frozen=True, eq=False)
class RoadView(ServiceView):
    """Shows an equilibrium on congested roads.

    Attributes:
        node_positions: The `x` and `y` of each node, for a map; None for no map.
    """

    node_positions: pd.DataFrame | None = None

    def show_roads(
        self,
        draft: Draft,
        evaluation: Evaluation[Any],
        trips: Mapping[Market, float],
        line_nodes: Mapping[str, Sequence[str]],
    ) -> None:
        """Add whether the equilibrium converged, its tables of roads and pairs, and a map with any lines on it."""
        within_zones = [size for (origin, destination), size in trips.items() if origin == destination]
        draft.facts |= {"converged": evaluation.converged, "trips_within_zones_per_h": float(sum(within_zones))}
        if evaluation.violations:
            draft.failure = " ".join([*evaluation.violations, "Raise `max_iterations`, `time_limit_s` or `gap`."])

        roads = evaluation.tables["roads"]
        highest_load = roads["volume_to_capacity"].max()
        if highest_load > _IMPLAUSIBLE_LOAD:
            warn(
                f"A road carries {number(highest_load, 3)} times its capacity. Check that trips and capacities are by "
                "the hour."
            )
        draft.show("busiest", "The most congested roads", roads.nlargest(_BUSIEST_SHOWN, "volume_to_capacity"))
        draft.show("roads", "Roads", roads, detail=True)
        note = "Trips within one zone load nothing, and are left out."
        draft.show("pairs", "Trips and least costs by pair", evaluation.tables["pairs"], note, detail=True)
        if self.node_positions is not None:
            draft.charts.append(
                maps.network("The network", self.node_positions, roads["volume_to_capacity"], line_nodes)
            )
