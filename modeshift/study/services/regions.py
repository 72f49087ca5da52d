"""What the two kinds of service for regions around a terminal share."""

from dataclasses import fields
from typing import Any, ClassVar

import pandas as pd

from modeshift.report import charts
from modeshift.report.section import Chart
from modeshift.report.wording import joined, number
from modeshift.study.keys import FileKeys, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from supply import Optimum, Region
from supply.protocol import Accounting, Operation
from supply.regions.region import SERVICES, Service

_LIMITS = ("zones", "headway_min", "min_headway_min", "max_headway_min", "max_zones")


class RegionKeys(ServiceKeys):
    """Regions around a terminal."""

    holdable: ClassVar[tuple[str, ...]] = ()  # the columns that only this kind reads

    regions: FileKeys = key(..., "The table of regions.")
    trips: FileKeys | None = key(None, "The table of trips among the regions and `terminal`.")
    accounting: Accounting = key("physical", "`published` gives the paper's numbers.")
    operation: Operation = key("best", "`best` solves both, and takes the better.")
    service: Service | None = key(None, "The one kind of service for regions that name none.")
    bus_cost_per_h: float = key(..., "For one bus.", gt=0)
    walk_speed_kmh: float = key(4.02336, "To a fixed route.", gt=0)
    tour_constant: float = key(1.15, "A tour of n stops in an area A is this times the root of n A long.", gt=0)

    def read_regions(self, study: Study) -> list[Region]:
        table = self.columns(study, "regions")
        names = table.names("region")
        columns: dict[str, list[Any]] = {
            "line_haul_km": table.numbers("line_haul_km").tolist(),
            **{name: table.numbers(name, positive=True).tolist() for name in ("length_km", "width_km")},
            "arrival_sd_min": table.numbers("arrival_sd_min", blank=0.0).tolist(),
            "service": [word or None for word in table.keywords("service", SERVICES, "")],
            **{name: table.optional(name, positive=name != "fare") for name in (*_LIMITS, *self.holdable)},
        }
        return table.build(Region, names, **columns)

    def settings(self, problem: type[Any]) -> dict[str, Any]:
        """The keys that are fields of the problem too."""
        return self.given(*{field.name for field in fields(problem)} - {"regions", "trips"})

    def in_words(self, optimum: Optimum[Any]) -> str:
        return plan_in_words(optimum.evaluation.tables["regions"], optimum.design.timed)

    def picture(self, optimum: Optimum[Any], title: str) -> Chart | None:
        table = optimum.evaluation.tables["regions"]
        labels = [
            f"{' '.join(name) if isinstance(name, tuple) else name}: {service}, {zones} zone{'s' * (zones > 1)}"
            for name, service, zones in zip(table.index, table["service"], table["zones"], strict=True)
        ]
        return charts.bars(title, table[["headway_min"]].set_axis(labels), "headway (min)")


def plan_in_words(regions: pd.DataFrame, timed: bool) -> str:
    counts = regions["service"].value_counts()
    kinds = [f"{counts[kind]} region{'s' * int(counts[kind] > 1)} {kind}" for kind in SERVICES if kind in counts]
    headways = dict.fromkeys(number(value, 3) for value in (regions["headway_min"].min(), regions["headway_min"].max()))
    return f"gives {joined(kinds)} buses, every {' to '.join(headways)} min, {'timed to meet' if timed else 'untimed'}"
