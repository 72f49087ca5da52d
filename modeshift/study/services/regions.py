"""The keys that the two kinds of service for regions around a terminal share."""

from typing import Any, ClassVar

from modeshift.formats.columns import Columns
from modeshift.study.keys import FileKeys, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from modeshift.study.services.rows import NamedTableKeys, Rows, new_rows_key, without_removed
from supply import Region
from supply.markets import SERVICES

A_PLACE = "a region or the terminal"  # what each end of a trip must be, in an error
_OPTIONAL_COLUMNS = ("zones", "headway_min", "min_headway_min", "max_headway_min", "max_zones")


class RegionKeys(ServiceKeys):
    """Regions around a terminal."""

    extra_columns: ClassVar[tuple[str, ...]] = ()  # the optional columns of `regions` that only this kind reads

    regions: NamedTableKeys = key(..., "The table of regions, with their sizes, held decisions and limits.")
    new_regions: Rows = new_rows_key("regions")
    trips: FileKeys | None = key(None, "The table of trips among the regions and `terminal`.")

    def among_open_regions(self, study: Study, trips: Columns) -> Columns:
        """A table of trips, less those of the regions that are removed."""
        return without_removed(study, trips, self.columns(study, "regions"), "origin", "destination")

    def read_regions(self, study: Study) -> list[Region]:
        table = self.columns(study, "regions")
        names = table.names("region")
        columns: dict[str, list[Any]] = {
            "line_haul_km": table.numbers("line_haul_km").tolist(),
            "length_km": table.numbers("length_km", positive=True).tolist(),
            "width_km": table.numbers("width_km", positive=True).tolist(),
            "arrival_sd_min": table.numbers("arrival_sd_min", blank=0.0).tolist(),
            "service": [word or None for word in table.keywords("service", SERVICES, "")],
        }
        for name in (*_OPTIONAL_COLUMNS, *self.extra_columns):
            columns[name] = table.optional(name, positive=name != "fare")
            self.warn_if_unused(name, table, columns[name])
        return table.build(Region, names, **columns)
