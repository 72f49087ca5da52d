"""What travellers do and dislike, as plain data for the modules that find their journeys."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from supply.arrays import Floats
from supply.transfers.lateness import Lateness, NormalLateness
from supply.transit.geometry import positions_km
from supply.transit.timetable import TimeWindow


@dataclass(frozen=True)
class Routing:
    """The fields are those of `TransitNetwork`, with defaults filled in. `lateness_by_route` has routes' ids."""

    window: TimeWindow
    horizon_min: float = 180.0
    walk_speed_kmh: float = 4.8
    walk_detour: float = 1.25
    max_walk_km: float = 0.8
    max_transfer_walk_km: float = 0.25
    min_transfer_min: float = 2.0
    walk_weight: float = 2.0
    wait_weight: float = 2.0
    transfer_weight: float = 2.0
    transfer_penalty_min: float = 5.0
    departure_sensitivity_per_min: float = 0.025
    lateness: Lateness = NormalLateness()  # noqa: RUF009 - it is frozen
    lateness_by_route: tuple[tuple[str, Lateness], ...] = ()

    def walk_min(self, distance_km: Floats) -> Floats:
        return 60 * self.walk_detour * distance_km / self.walk_speed_kmh

    @property
    def weights(self) -> dict[str, float]:
        """By column of a level of service, what one unit of it adds to `cost_min`."""
        return {
            "ride_min": 1.0,
            "walk_min": self.walk_weight,
            "wait_min": self.wait_weight,
            "transfer_min": self.transfer_weight,
            "transfers": self.transfer_penalty_min,
        }

    @property
    def by_the_clock(self) -> "Routing":
        """With which the cheapest journey is the first to arrive, if every vehicle is on time."""
        weights = {"walk_weight": 1.0, "wait_weight": 1.0, "transfer_weight": 1.0, "transfer_penalty_min": 0.0}
        return replace(self, **weights, lateness=NormalLateness(), lateness_by_route=())  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Zones:
    """The places between which people travel. `table` is by name, and has `lat`, `lon` and any other columns."""

    table: pd.DataFrame

    @cached_property
    def names(self) -> list[str]:
        return list(self.table.index)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @cached_property
    def median_spacing_km(self) -> float:
        """From a zone's centre to the nearest other."""
        return float(np.median(KDTree(self.positions).query(self.positions, k=[2])[0]))

    @cached_property
    def positions(self) -> Floats:
        return positions_km(self.table)

    def __len__(self) -> int:
        return len(self.table)
