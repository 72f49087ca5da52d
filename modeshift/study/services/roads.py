"""The keys that assignment and fleet allocation share: roads, trips and the nodes of a map."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from modeshift.errors import StudyError, warn
from modeshift.formats import tntp
from modeshift.formats.columns import Columns
from modeshift.study.keys import FileKeys, Texts, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from supply import Assignment, Roads
from supply.arrays import Floats
from supply.markets import Market
from survey_data import read_table
from survey_data.cells import Spellings, label_key
from survey_data.errors import listing, suggestion
from survey_data.readers.options import ALL_ROWS

_MOST_ZONES = 10**7  # a wild first thru node in a TNTP header must not fill the memory with names


class RoadKeys(ServiceKeys):
    """Congested roads."""

    roads: FileKeys = key(..., "The table of one-way links, or a TNTP network.")
    trips: FileKeys = key(..., "The table of `origin`, `destination` and `travellers_per_h`, or TNTP trips.")
    nodes: FileKeys | None = key(None, "The table of `node`, `x` and `y`, or TNTP nodes, for a map.")
    bpr_alpha: float = key(
        Roads.bpr_alpha, "Delay at capacity as a share of the free time, for links that give none.", ge=0
    )
    bpr_power: float = key(Roads.bpr_power, "Exponent of the BPR function, for links that give none.", ge=1)
    toll_weight: float = key(0.0, "Minutes for each unit of toll in a TNTP network.", ge=0)
    distance_weight: float = key(0.0, "Minutes for each unit of length in a TNTP network.", ge=0)
    zones_only: Texts = key([], "Nodes that no path may cross, besides those below a TNTP first thru node.")
    toll_factor: float = key(1.0, "Multiplies every road's `fee`.", ge=0)
    added_tolls: dict[str, float] = key({}, 'Money added to the `fee` of single links, as in `"2 4" = 1.5`.')
    # Narrower than the problems allow: in a file, a gap above 0.1 is more likely a percentage than meant.
    gap: float = key(Assignment.gap, "The relative gap that an equilibrium must reach.", ge=1e-13, le=0.1)

    def read_roads(self, study: Study, time_value_per_h: float | None, spellings: Spellings) -> Roads:
        """The road network, with this case's tolls. Other tables may share the `spellings` of its nodes."""
        if study.has("markets"):
            raise StudyError(f"A {self.kind!r} takes its travellers from `trips`. Remove [markets].")
        tntp_zones: list[str] = []
        tntp_path = _tntp_path(study, self.roads)
        if tntp_path:
            table, tntp_zones = self._tntp_links(tntp_path, time_value_per_h or Assignment.time_value_per_h)
        elif self.toll_weight or self.distance_weight:
            raise StudyError(
                "`toll_weight` and `distance_weight` are for TNTP files. Use the columns `fee` and `running_cost`."
            )
        else:
            table = self.columns(study, "roads")

        origins, destinations = table.places("origin", spellings), table.places("destination", spellings)
        zones_only = spellings.unify(self.zones_only, "`zones_only`")
        figures = {
            "free_time_min": table.numbers("free_time_min"),
            "capacity_per_h": table.numbers("capacity_per_h", positive=True),
            "fee": table.numbers("fee", blank=0.0),
            "running_cost": table.numbers("running_cost", blank=0.0),
            "bpr_alpha": table.numbers("bpr_alpha", blank=self.bpr_alpha),
            "bpr_power": table.numbers("bpr_power", blank=self.bpr_power),
        }
        table.finish(others_expected=tntp_path is not None)
        figures["fee"] = self._tolls(figures["fee"], origins, destinations)
        if unknown := set(zones_only).difference(origins, destinations):
            raise StudyError(f"`zones_only` names {listing(sorted(unknown))}, which no road touches. Correct it.")
        # The weights of a TNTP network give minutes, so they need no value of time.
        table_has_money = not tntp_path and (figures["fee"] + figures["running_cost"]).any()
        if time_value_per_h is None and (self.added_tolls or table_has_money):
            raise StudyError("The roads cost money, but `time_value_per_h` is missing. Give it.")

        roads = Roads(origins, destinations, **figures, zones_only=zones_only + tntp_zones)
        self._check_nodes_are_placed(study, roads)
        return roads

    def _tntp_links(self, path: Path, time_value_per_h: float) -> tuple[Columns, list[str]]:
        """The links of a TNTP network, with its weights turned into money; and the nodes that no path may cross."""
        links, first_thru_node = tntp.read_links(path)
        if links["toll"].any() and not self.toll_weight:
            warn(f"The tolls of {path} are ignored. Give `toll_weight` to count them.")
        money_per_min = time_value_per_h / 60
        links = links.assign(
            fee=money_per_min * self.toll_weight * links["toll"],
            running_cost=money_per_min * self.distance_weight * links["length"],
        )
        zones = [str(node) for node in range(min(first_thru_node, _MOST_ZONES))]
        return Columns(read_table(links, ALL_ROWS, name=str(path)), None), zones

    def _tolls(self, fees: Floats, origins: list[str], destinations: list[str]) -> Floats:
        """The links' fees after `toll_factor` and `added_tolls`."""
        names = [f"{origin} {destination}" for origin, destination in zip(origins, destinations, strict=True)]
        tolls = self.toll_factor * fees
        links_named = defaultdict(list)
        for link, name in enumerate(names):
            links_named[label_key(name)].append(link)
        for name, added in self.added_tolls.items():
            if label_key(name) not in links_named:
                raise StudyError(f"`added_tolls` names {name!r}, which is no road. {suggestion(name, names)}")
            tolls[links_named[label_key(name)]] += added
        return tolls

    def read_trips(self, study: Study, nodes: list[str]) -> dict[Market, float]:
        """Travellers an hour by origin and destination, among these nodes."""
        table = self._table_or_tntp(study, self.trips, "trips", tntp.read_trips)
        return table.flows("travellers_per_h", nodes, "a node", within=True)

    def node_positions(self, study: Study) -> pd.DataFrame | None:
        """The `x` and `y` of each node; None if the study gives none."""
        if self.nodes is None:
            return None
        return _positions(self._table_or_tntp(study, self.nodes, "nodes", tntp.read_nodes))

    def _check_nodes_are_placed(self, study: Study, roads: Roads) -> None:
        if self.nodes is None:
            return
        table = self._table_or_tntp(study, self.nodes, "nodes", tntp.read_nodes)
        placed = _positions(table).index
        if unplaced := [name for name in roads.nodes() if name not in placed]:
            raise StudyError(f"{table.table.source} does not place the nodes {listing(unplaced)}. Add them.")

    def _table_or_tntp(
        self, study: Study, file_keys: FileKeys, name: str, read_tntp: Callable[[Path], pd.DataFrame]
    ) -> Columns:
        if path := _tntp_path(study, file_keys):
            return Columns(read_table(read_tntp(path), ALL_ROWS, name=str(path)), study.day_h)
        return self.table(study, file_keys, name)


def _tntp_path(study: Study, file_keys: FileKeys) -> Path | None:
    """The path of a table's file, if that is in the TNTP format."""
    file = file_keys.file
    if isinstance(file, str | Path) and str(file).lower().endswith(".tntp"):
        return study.path(str(file))
    return None


def _positions(table: Columns) -> pd.DataFrame:
    coordinates = {axis: table.numbers(axis, signed=True) for axis in ("x", "y")}
    return pd.DataFrame(coordinates, table.names("node"))
