"""The view of a whole transit network."""

import re
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from modeshift.appraisal.front import Appraisal
from modeshift.clock import clock
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.system import BASE
from modeshift.errors import warn
from modeshift.formats.gtfs.writer import as_gtfs
from modeshift.formats.omx import as_omx
from modeshift.report import charts
from modeshift.report.hub import ROUTE_TABLE_NOTE
from modeshift.report.section import Draft
from modeshift.report.services.base import Context, ServiceView, problem_of
from modeshift.report.services.findings import show_costs
from modeshift.report.services.network_search import show_searches
from modeshift.report.wording import hourly, money
from modeshift.rounding import number
from supply import NetworkTimetable, Optimum, TransitNetwork
from supply.transit.changes import with_blocks
from supply.transit.model import NetworkModel
from supply.transit.trip_tables import modelled_boardings

_MOST_ROUTES_PRINTED = 40
_MOST_GROUPS = 8  # a zone column with more values is cut into quartiles
_QUARTILES = 4
_GROUPS_NOTE = "Jobs within reach are means over the zones, weighted by their `population` if they have one."


@dataclass(frozen=True)
class TransitView(ServiceView):
    """Shows a network's vehicles, loads and zones."""

    by: str | None = None  # a column of the zones, by which they are summed too
    counts: pd.DataFrame | None = None  # of boardings, to set the modelled ones against
    writes_omx: bool = False

    def in_words(self, problem: TransitNetwork, optimum: Optimum[NetworkTimetable]) -> str:
        routes = optimum.design.trips["route_id"][problem.window.holds(optimum.design.starts_s)].nunique()
        return f"runs {routes:,} routes with {optimum.evaluation.vehicles:,.1f} vehicles"

    def peak_vehicles(self, problem: TransitNetwork, design: NetworkTimetable) -> int:
        return problem.model.fleet(design).peak_vehicles

    def show(self, draft: Draft, problem: TransitNetwork, optimum: Optimum[NetworkTimetable], context: Context) -> None:
        design, evaluation = optimum.design, optimum.evaluation
        tables, fleet, riders = evaluation.tables, problem.model.fleet(design), evaluation.riders_per_h
        means = problem.model.riders_means(design)
        trips = tables["trips"]
        draft.facts |= {
            "peak_vehicles": fleet.peak_vehicles,
            "vehicles_by_our_rule": fleet.by_rule,
            "served_riders_per_h": riders,
            "unserved_riders_per_h": evaluation.travellers_per_h - riders,
            "boardings_per_h": float(tables["routes"]["boardings_per_h"].sum()),
            **{f"mean_{name}": mean for name, mean in means.items()},
        }
        if trips["capacity"].notna().any():
            draft.facts["trips_over_capacity"] = int(trips["over_capacity"].sum())
        if problem.crowding_weight:
            draft.facts["crowding_gap"] = problem.model.crowding_gap(design)
        self._show_tables(draft, problem, optimum)
        show_costs(draft, optimum, None, hourly(context.currency))

        draft.findings.append(
            f"From {problem.start} to {problem.end} on {design.date}, the network {self.in_words(problem, optimum)}, "
            f"and {fleet.peak_vehicles:,} at most. They cost {money(evaluation.operator_cost_per_h, context.currency)} "
            f"an hour. {_source_of_vehicles(problem, fleet.by_rule)}"
        )
        if riders:
            draft.findings.append(
                f"Its {number(riders)} riders an hour ride for {means['ride_min']:.1f} min, walk for "
                f"{means['walk_min']:.1f} and change {means['transfers']:.2f} times. With waiting, a journey feels "
                f"like {means['cost_min']:.1f} min aboard."
            )
        show_searches(draft, {None: (problem, optimum)})
        if full := draft.facts.get("trips_over_capacity"):
            warn(f"{full:,} trips carry more than their capacity. Nobody is left behind; see the table of trips.")
        if self.counts is not None:
            _show_counts(draft, problem, design, self.counts, context)
        if self.writes_omx:
            draft.files["skims.omx"] = partial(as_omx, problem.model.skims(design), problem.places)
        if design is not problem.timetable:
            draft.files[f"gtfs/{BASE}.zip"] = partial(_feed, design, problem.model)

    def _show_tables(self, draft: Draft, problem: TransitNetwork, optimum: Optimum[NetworkTimetable]) -> None:
        tables = optimum.evaluation.tables
        routes, trips = tables["routes"], tables["trips"]
        draft.show("routes", "Routes", routes, ROUTE_TABLE_NOTE, detail=len(routes) > _MOST_ROUTES_PRINTED)
        if routes["boardings_per_h"].any():
            busiest = routes["boardings_per_h"].sort_values(ascending=False).to_frame()
            draft.charts.append(charts.bars("Boardings by route", busiest, "boardings an hour"))
        draft.show("stops", "Boardings by route and stop", tables["stops"], detail=True)
        trips = trips.assign(starts_min=trips["starts_min"].map(clock)).rename(columns={"starts_min": "starts"})
        note = "Only those who set out in the window are counted, so trips near its ends look emptier than they are."
        draft.show("trips", "Loads by trip", trips.sort_values("peak_load", ascending=False), note, detail=True)
        draft.show("transfers", "Transfers between routes", tables["transfers"], detail=True)
        note = "By origin. Jobs are those in other zones that transit reaches by the clock, as a mean over the window."
        draft.show("zones", "Zones", tables["zones"], note, detail=True)
        if self.by:
            draft.show("zone_groups", f"Zones by {self.by}", self._grouped(tables["zones"], problem), _GROUPS_NOTE)
        draft.show("skims", "Level of service between zones", tables["skims"], detail=True, csv_only=True)

    def show_policies(self, draft: Draft, appraisal: Appraisal) -> None:
        cases = appraisal.comparison.cases
        problems = {name: problem_of(case) for name, case in cases.items()}
        show_searches(
            draft, {name: (problems[name], case.optimum) for name, case in appraisal.comparison.solved.items()}
        )
        base, changes = cases[BASE].optimum, {}
        for name, case in appraisal.comparison.solved.items():
            if case.optimum.design is not base.design:
                path = f"gtfs/{_file_name(name, list(cases))}.zip"
                draft.files[path] = partial(_feed, case.optimum.design, problems[name].model)
            change = (case.optimum.evaluation.tables["zones"] - base.evaluation.tables["zones"]).reindex(
                problems[BASE].places
            )
            changes[name] = change.drop(columns="mean_cost_min")
            if isinstance(case, Equilibrium):
                gains = appraisal.gains_by_market[name].groupby(level="origin").sum()
                changes[name].insert(0, "gain_per_h", gains.reindex(change.index, fill_value=0.0))
        if not changes:
            return
        draft.show("zones", "Change from the base, by origin", pd.concat(changes, names=["policy"]), detail=True)
        if self.by:
            groups = {name: self._grouped(table, problems[BASE]) for name, table in changes.items()}
            title = f"Change from the base, by the zones' {self.by}"
            draft.show("zone_groups", title, pd.concat(groups, names=["policy"]), _GROUPS_NOTE)

    def _grouped(self, by_zone: pd.DataFrame, problem: TransitNetwork) -> pd.DataFrame:
        zones = problem.zones.table
        groups = _groups(zones[self.by]).rename(self.by)
        people = zones["population"].fillna(0.0) if "population" in zones else pd.Series(1.0, zones.index)
        sums = by_zone.filter(regex="_per_h$").groupby(groups, observed=True).sum()
        jobs = by_zone.filter(regex="^jobs_").mul(people, axis=0).groupby(groups, observed=True).sum()
        table = sums.join(jobs.div(people.groupby(groups, observed=True).sum(), axis=0))
        return table.assign(zones=groups.value_counts()).set_axis(table.index.astype(str))


def _show_counts(
    draft: Draft, problem: TransitNetwork, design: NetworkTimetable, counts: pd.DataFrame, context: Context
) -> None:
    modelled = modelled_boardings(problem.model.router(design), problem.model.flows(design).boarding, counts)
    table = counts.rename(columns={"boardings_per_h": "observed_per_h"}).assign(modelled_per_h=modelled)
    if "route_id" in table:
        table.insert(0, "route", table["route_id"].map(design.routes["name"]))
    observed = table["observed_per_h"]
    error = draft.facts["boardings_error_share"] = float((observed - modelled).abs().sum() / observed.sum())
    title = "Modelled against observed boardings"
    draft.show("counts", title, table, detail=len(table) > _MOST_ROUTES_PRINTED)
    draft.charts.append(
        charts.scatter(title, observed, table["modelled_per_h"], "observed an hour", "modelled an hour")
    )
    proviso = (
        " The riders were fitted to these counts, so that is no test of the model." if context.elastic_demand else ""
    )
    draft.findings.append(
        f"It has {number(modelled.sum())} boardings an hour where {number(observed.sum())} were counted, and the "
        f"errors of the {len(table):,} counts add up to {error:.1%} of those.{proviso}"
    )


def _groups(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A column's values as labels, in order. Zones with a blank form a group of their own."""
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > _MOST_GROUPS:
        edges = np.unique(column.quantile(np.linspace(0, 1, _QUARTILES + 1)))
        labels = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(edges)]
        groups = pd.cut(column, edges.tolist(), labels=labels, include_lowest=True, ordered=False)
    else:
        groups = column.where(column != "").astype("category")
    return groups.cat.add_categories("(blank)").fillna("(blank)")


def _source_of_vehicles(problem: TransitNetwork, by_rule: float) -> str:
    if (problem.timetable.trips["block"] == "").all():
        return "The feed has no blocks, so its trips were chained into them."
    return f"That rests on the feed's blocks; the rule by which changes are costed would need {by_rule:,.1f}."


def _file_name(policy: str, all_names: list[str]) -> str:
    """The policy's name, with only what any file system takes, and with its number if another's would be the same."""
    safe = [re.sub(r"[^\w -]", "_", name).strip() or "_" for name in all_names]
    position = all_names.index(policy)
    is_shared = [name.lower() for name in safe].count(safe[position].lower()) > 1
    return f"{safe[position]} ({position})" if is_shared else safe[position]


def _feed(timetable: NetworkTimetable, model: NetworkModel) -> bytes:
    return as_gtfs(timetable if timetable.searched else with_blocks(timetable, model.blocking, model.routing))
