"""kind = "intercity": routes along a freeway, run direct, as feeders or through hubs."""

from dataclasses import fields, replace
from typing import Any

import pandas as pd

from modeshift.errors import StudyError, warn
from modeshift.report import maps
from modeshift.report.section import Draft
from modeshift.report.wording import joined, number
from modeshift.study.keys import FileKeys, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from modeshift.study.services.findings import joint_cost, proof, show_costs, subject
from supply import Intercity, IntercityRoute, Optimum, Town
from supply.intercity.problem import Grouping, Method


class IntercityKeys(ServiceKeys):
    """An intercity corridor. It needs `service_day_h`, and its costs are by the day."""

    terminals: FileKeys = key(..., "The table of terminals.")
    routes: FileKeys | None = key(None, "The table of routes, with their riders each way.")
    trips: FileKeys | None = key(None, "Or `origin`, `destination` and `riders_per_day`.")
    hubs_km: list[float] = key([], "Where riders may change on the freeway. Leave one out to forbid it.", max_length=20)
    method: Method = key("search", "`stepwise` and `genetic` are the paper's; `today` keeps the routes' `group`.")
    wait_value_per_h: float | None = key(None, "Needed unless [markets] give it.", gt=0)
    transfer_value_per_h: float | None = key(None, "By default, that of waiting.", ge=0)
    transfer_penalty: float = key(Intercity.transfer_penalty, "For each change of bus.", ge=0)
    stop_penalty: float = key(Intercity.stop_penalty, "For each stop that a rider sits through.", ge=0)
    bus_cost_per_km: float = key(..., "For one bus.", ge=0)
    bus_cost_per_day: float = key(Intercity.bus_cost_per_day, "For one bus.", ge=0)
    freeway_speed_kmh: float = key(..., "Between interchanges.", gt=0)
    local_speed_kmh: float = key(..., "From an interchange to its terminal.", gt=0)
    bus_capacity: float = key(..., "Riders on one bus.", gt=0)
    headway_step_min: float = key(Intercity.headway_step_min, "Headways are multiples of this.", ge=1)
    max_headway_min: float | None = key(None, "By default, the whole day.", gt=0)
    max_transfers: int = key(Intercity.max_transfers, "On one trip.", ge=0)
    fare: float = key(0.0, "For one trip. Only [markets] use it.", ge=0)
    fare_per_km: float = key(0.0, "Added for the distance.", ge=0)

    def problem(self, study: Study) -> Intercity:
        if self.service_day_h is None:
            raise StudyError("`service_day_h` is missing. Give the hours for which the buses run.")
        if not (self.routes or self.trips or study.has("markets")):
            raise StudyError("The riders are missing. Name a table of `routes` or of `trips`.")
        table = self.columns(study, "terminals")
        names, positions = table.names("terminal"), table.numbers("position_km", signed=True).tolist()
        towns = table.build(Town, names, positions, table.numbers("local_km", blank=0.0).tolist())
        options: dict[str, Any] = self.time_values(study, "wait") | {"seed": study.top.seed}
        options |= self.given(*{field.name for field in fields(Intercity)} - {"terminals", "routes", "seed"})
        problem = Intercity(towns, self._routes(study, names) if self.routes else [], **options)
        flows = self.flows(study, "trips", names, "a terminal")
        return problem.with_riders(flows) if flows else problem

    def _routes(self, study: Study, terminals: list[str]) -> list[IntercityRoute]:
        table, ways = self.columns(study, "routes"), ("forward_per_day", "backward_per_day")
        ends = [table.names("route"), *(table.among(end, terminals, "a terminal") for end in ("origin", "destination"))]
        columns: dict[str, list[Any]] = {
            "direct": [bool(flag) for flag in table.flags("direct")],
            "group": table.labels("group"),
        }
        columns |= table.riders(ways, "[markets]" if study.has("markets") else "`trips`" if self.trips else None)
        return table.build(IntercityRoute, *ends, **columns)

    def in_words(self, optimum: Optimum[Grouping]) -> str:
        kinds = optimum.evaluation.tables["groups"]["network"]
        sizes = pd.Series([len(group.routes) for group in optimum.design], kinds, dtype=int).groupby(
            level=0, sort=False
        )
        parts = [
            f"{own.sum()} direct"
            if kind == "direct"
            else f"{own.sum()} in {len(own)} {kind} network{'s' * (len(own) > 1)}"
            for kind, own in sizes
        ]
        return f"runs {joined(parts).replace(' ', ' routes ', 1)}" if parts else "runs no buses"

    def show(self, draft: Draft, problem: Intercity, optimum: Optimum[Grouping], study: Study) -> None:
        tables, currency = optimum.evaluation.tables, study.top.currency
        direct = replace(problem, max_transfers=0).evaluate(problem.all_direct)
        saving, trips = direct.objective - optimum.objective, tables["trips"]
        draft.facts |= {"all_direct_per_day": direct.objective}
        draft.show(
            "groups",
            "Groups of routes",
            tables["groups"],
            "Buses are fractional, and the headway is the group's shortest.",
        )
        draft.show(
            "lines", "Lines", tables["lines"], "The peak share is the load factor on the busiest section.", detail=True
        )
        show_costs(draft, optimum, ("all_direct", direct), f"{currency or 'money'} a day")
        before = direct.tables["trips"].reindex(trips.index)
        trips = trips.assign(
            direct_headway_min=before["headway_min"],
            riders_gain_per_day=before["riders_cost_per_day"] - trips["riders_cost_per_day"],
        )
        draft.show("trips", "Who gains and who changes bus, against direct service", trips, detail=True)
        towns = {town.name: town.position_km for town in problem.terminals}
        draft.charts.insert(0, maps.strip("The corridor", towns, problem.hubs_km, tables["groups"], tables["lines"]))
        changing, losing = (
            trips["riders_per_day"][marked].sum()
            for marked in (trips["transfers"] > 0, trips["riders_gain_per_day"] < -1e-6)
        )
        saved = f", {abs(saving) / (direct.objective or 1):.1%} {'less' if saving >= 0 else 'more'} than running every "
        saved = f"{saved}route direct" if (tables["groups"]["network"] != "direct").any() else ""
        draft.findings += [
            f"{subject(study)} {self.in_words(optimum)}. It {joint_cost(optimum, study, 'a day')}{saved}.",
            proof(optimum, study, "a day"),
            f"Of {number(trips['riders_per_day'].sum())} riders a day, {number(changing)} change bus, and "
            f"{number(losing)} are worse off than with direct service.",
        ]
        if idle := [repr(route.name) for index, route in enumerate(problem.routes) if index not in problem.in_use]:
            warn(f"These routes have no riders, and get no service: {joined(idle)}.")
