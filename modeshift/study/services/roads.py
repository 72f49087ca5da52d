"""What assignment and fleet allocation share: roads, trips and their tables."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import StudyError, warn
from modeshift.formats import tntp
from modeshift.formats.columns import Columns
from modeshift.report import charts, maps
from modeshift.report.section import Draft
from modeshift.report.wording import number
from modeshift.study.keys import FileKeys, Texts, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from supply import Evaluation, Roads
from supply.protocol import Market
from survey_data import read_table
from survey_data.errors import listing, suggestion

_IMPLAUSIBLE_LOAD = 10


class RoadKeys(ServiceKeys):
    """Congested roads."""

    roads: FileKeys = key(..., "The table of one-way links, or a TNTP network.")
    trips: FileKeys = key(..., "`origin`, `destination` and `travellers_per_h`, or TNTP trips.")
    nodes: FileKeys | None = key(None, "`node`, `x` and `y`, or TNTP nodes, for a map.")
    bpr_alpha: float = key(0.15, "For links that give none.", ge=0)
    bpr_power: float = key(4.0, "Likewise.", ge=1)
    toll_weight: float = key(0.0, "TNTP: minutes for each unit of toll.", ge=0)
    distance_weight: float = key(0.0, "TNTP: minutes for each unit of length.", ge=0)
    zones_only: Texts = key([], "Nodes that no path may cross, besides those below a TNTP first thru node.")
    toll_factor: float = key(1.0, "Multiplies every road's `fee`.", ge=0)
    added_tolls: dict[str, float] = key({}, 'By link, as in `"2 4" = 1.5`.')
    gap: float = key(1e-6, "The relative gap to reach.", ge=1e-13, le=0.1)
    max_iterations: int = key(500, "Of one equilibrium.", ge=1)

    def _tntp(self, study: Study, name: str) -> Path | None:
        file = getattr(self, name).file
        return study.path(str(file)) if isinstance(file, str | Path) and str(file).lower().endswith(".tntp") else None

    def _either(self, study: Study, name: str, read: Callable[[Path], pd.DataFrame]) -> Columns:
        path = self._tntp(study, name)
        return Columns(read_table(read(path), name=str(path)), study.day_h) if path else self.columns(study, name)

    def read_roads(self, study: Study, time_value_per_h: float | None) -> Roads:
        if study.has("markets"):
            raise StudyError(f"A {self.kind!r} takes its travellers from `trips`. Remove [markets].")
        closed, path = list(self.zones_only), self._tntp(study, "roads")
        if path:
            links, first = tntp.read_links(path)
            minute = (time_value_per_h or 60) / 60
            links = links.assign(
                fee=minute * self.toll_weight * links["toll"],
                running_cost=minute * self.distance_weight * links["length"],
            )
            if links["toll"].any() and not self.toll_weight:
                warn(f"The tolls of {path} are ignored. Give `toll_weight` to count them.")
            table = Columns(read_table(links, name=str(path)), None)
            closed = [*closed, *map(str, range(min(first, 10**7)))]
        elif self.toll_weight or self.distance_weight:
            raise StudyError(
                "`toll_weight` and `distance_weight` are for TNTP files. Use the columns `fee` and `running_cost`."
            )
        else:
            table = self.columns(study, "roads")
        ends = [table.texts(end) for end in ("origin", "destination")]
        figures = {
            "free_time_min": table.numbers("free_time_min"),
            "capacity_per_h": table.numbers("capacity_per_h", positive=True),
        }
        figures |= {
            name: table.numbers(name, blank=getattr(self, name, 0.0))
            for name in ("fee", "running_cost", "bpr_alpha", "bpr_power")
        }
        table.finish(others_expected=path is not None)
        figures["fee"], names = self.toll_factor * figures["fee"], [f"{a} {b}" for a, b in zip(*ends, strict=True)]
        for name, toll in self.added_tolls.items():
            if name not in names:
                raise StudyError(f"`added_tolls` names {name!r}, which is no road. {suggestion(name, names)}")
            figures["fee"] = figures["fee"] + toll * (np.array(names) == name)
        if unknown := set(self.zones_only).difference(*ends):
            raise StudyError(f"`zones_only` names {listing(sorted(unknown))}, which no road touches. Correct it.")
        if time_value_per_h is None and (
            self.added_tolls or (not path and (figures["fee"] + figures["running_cost"]).any())
        ):
            raise StudyError("The roads cost money, but `time_value_per_h` is missing. Give it.")
        roads = Roads(ends[0], ends[1], **figures, zones_only=closed)
        self.places(study, roads)  # for its checks
        return roads

    def read_trips(self, study: Study, nodes: list[str]) -> dict[Market, float]:
        return self._either(study, "trips", tntp.read_trips).flows("travellers_per_h", nodes, "a node", within=True)

    def places(self, study: Study, roads: Roads) -> pd.DataFrame | None:
        if self.nodes is None:
            return None
        table = self._either(study, "nodes", tntp.read_nodes)
        places = pd.DataFrame({axis: table.numbers(axis, signed=True) for axis in "xy"}, table.names("node"))
        if lost := [name for name in roads.nodes() if name not in places.index]:
            raise StudyError(f"{table.table.source} does not place the nodes {listing(lost)}. Add them.")
        return places

    def show_roads(
        self, draft: Draft, problem: Any, result: Evaluation[Any], history: pd.DataFrame, study: Study
    ) -> None:
        roads = result.tables["roads"]
        draft.facts |= {"converged": result.tables["summary"]["gap"].item() <= self.gap}
        draft.facts["trips_within_zones_per_h"] = sum(size for (a, b), size in problem.trips.items() if a == b) + 0.0
        draft.failure = (
            " ".join([*result.violations, "Raise `max_iterations`, `time_limit_s` or `gap`."])
            if result.violations
            else None
        )
        if (worst := roads["volume_to_capacity"].max()) > _IMPLAUSIBLE_LOAD:
            warn(
                f"A road carries {number(worst, 3)} times its capacity. Check that trips and capacities are by the "
                "hour."
            )
        draft.show("busiest", "The most congested roads", roads.nlargest(10, "volume_to_capacity"))
        draft.show("roads", "Roads", roads, detail=True)
        draft.show(
            "pairs",
            "Trips and least costs by pair",
            result.tables["pairs"],
            "Trips within one zone load nothing, and are left out.",
            detail=True,
        )
        if (places := self.places(study, problem.roads)) is not None:
            lines = {line.name: line.nodes or line.stops for line in getattr(problem, "lines", ())}
            draft.charts.append(maps.network("The network", places, roads["volume_to_capacity"], lines))
        if len(history) > 2:
            gaps = {str(name): history[name].clip(lower=1e-15) for name in history}
            draft.charts.append(charts.lines("Convergence", gaps, "round", "gap", log="y"))
