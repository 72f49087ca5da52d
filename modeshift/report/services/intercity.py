"""The view of an intercity corridor, against running every route direct."""

from dataclasses import dataclass

import pandas as pd

from modeshift.errors import warn
from modeshift.report import maps
from modeshift.report.section import Draft
from modeshift.report.services.base import Context, ServiceView
from modeshift.report.services.findings import Reference, joint_cost, proof, show_costs
from modeshift.report.wording import joined
from modeshift.rounding import number
from supply import Evaluation, Intercity, Optimum
from supply.intercity.parts import Grouping

_LEAST_LOSS = 1e-6  # money a day; riders who lose less are no worse off but for rounding


@dataclass(frozen=True)
class IntercityView(ServiceView):
    """Shows which routes share buses, and who gains by that."""

    def settings(self, problem: Intercity) -> dict[str, str]:
        return {"method": problem.method}

    def show(self, draft: Draft, problem: Intercity, optimum: Optimum[Grouping], context: Context) -> None:
        groups, lines = optimum.evaluation.tables["groups"], optimum.evaluation.tables["lines"]
        direct = problem.evaluate(problem.all_direct)
        trips = _trips_against_direct(optimum.evaluation, direct)
        draft.facts["all_direct_per_day"] = direct.objective
        draft.show(
            "groups", "Groups of routes", groups, "Buses are fractional, and the headway is the group's shortest."
        )
        draft.show("lines", "Lines", lines, "The peak share is the load factor on the busiest section.", detail=True)
        show_costs(draft, optimum, Reference("all_direct", direct), f"{context.currency or 'money'} a day")
        draft.show("trips", "Who gains and who changes bus, against direct service", trips, detail=True)
        positions_km = {town.name: town.position_km for town in problem.terminals}
        draft.charts.insert(0, maps.strip("The corridor", positions_km, problem.hubs_km, groups, lines))

        cost = joint_cost(optimum, context, "a day")
        if (groups["network"] != "direct").any():
            cost += _against_direct(optimum.objective, direct.objective)
        riders = trips["riders_per_day"]
        changing = riders[trips["transfers"] > 0].sum()
        losing = riders[trips["riders_gain_per_day"] < -_LEAST_LOSS].sum()
        draft.findings += [
            f"{context.subject} {self.in_words(problem, optimum)}. It {cost}.",
            proof(optimum, context, "a day"),
            f"Of {number(riders.sum())} riders a day, {number(changing)} change bus, and {number(losing)} are worse "
            "off than with direct service.",
        ]
        idle = [repr(route.name) for route in problem.routes if not (route.forward_per_day or route.backward_per_day)]
        if idle:
            warn(f"These routes have no riders, and get no service: {joined(idle)}.")

    def in_words(self, problem: Intercity, optimum: Optimum[Grouping]) -> str:
        """Such as "runs 10 routes in 3 feeder networks and 5 direct"."""
        group_sizes: dict[str, list[int]] = {}
        for form, group in zip(optimum.evaluation.tables["groups"]["network"], optimum.design, strict=True):
            group_sizes.setdefault(form, []).append(len(group.routes))
        parts: list[str] = []
        for form, sizes in group_sizes.items():
            routes = str(sum(sizes)) if parts else f"{sum(sizes)} routes"
            networks = "network" if len(sizes) == 1 else "networks"
            parts.append(f"{routes} direct" if form == "direct" else f"{routes} in {len(sizes)} {form} {networks}")
        return f"runs {joined(parts)}" if parts else "runs no buses"


def _trips_against_direct(evaluation: Evaluation[Grouping], direct: Evaluation[Grouping]) -> pd.DataFrame:
    trips = evaluation.tables["trips"]
    if_direct = direct.tables["trips"].reindex(trips.index)
    return trips.assign(
        direct_headway_min=if_direct["headway_min"],
        riders_gain_per_day=if_direct["riders_cost_per_day"] - trips["riders_cost_per_day"],
    )


def _against_direct(cost: float, direct_cost: float) -> str:
    """The end of a sentence on a design's cost."""
    share = abs(direct_cost - cost) / (direct_cost or 1)
    direction = "less" if cost <= direct_cost else "more"
    return f", {share:.1%} {direction} than running every route direct"
