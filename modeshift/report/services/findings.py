"""What every kind of service says of a design's cost and proof."""

from dataclasses import dataclass
from typing import Any

from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.services.base import Context
from modeshift.report.wording import heading, money
from supply import Evaluation, Optimum

_NEGLIGIBLE_COST = 1e-9  # a component below this is left out of the table
_LEAST_GAP_NAMED = 5e-5  # a smaller one would read 0.00%


@dataclass(frozen=True)
class Reference:
    """Another design for the same riders, against which costs are shown. `name` prefixes its column."""

    name: str
    evaluation: Evaluation[Any]


def joint_cost(optimum: Optimum[Any], context: Context, period: str = "an hour") -> str:
    """The part of a sentence that gives the objective of a problem that minimises cost."""
    return f"costs operator and riders together {money(optimum.objective, context.currency)} {period}"


def proof(optimum: Optimum[Any], context: Context, period: str = "an hour") -> str:
    """A sentence on how far from the best a design can be."""
    limits = "the base's own limits" if context.has_policies else "the limits of the search"
    if optimum.gap is None or optimum.bound is None:
        return "No claim is made that it is the best."
    share = ""
    if optimum.evaluation.fixed_cost and (optimum.changeable_gap or 0.0) >= _LEAST_GAP_NAMED:
        share = f" The gap is {optimum.changeable_gap:.2%} of the cost that a design can change."
    if optimum.proven:
        return f"It is proven the best within {limits}, to 0.01% or closer.{share}"
    room = money(abs(optimum.objective - optimum.bound), context.currency)
    return f"No design within {limits} can be better by more than {optimum.gap:.2%} ({room} {period}).{share}"


def against(reference: Reference | None, optimum: Optimum[Any], context: Context) -> str:
    """The end of a sentence that sets a design's cost against that of today's or an untimed service."""
    if reference is None:
        return ""
    saving = reference.evaluation.objective - optimum.objective
    amount = f"{money(abs(saving), context.currency)} ({abs(saving) / reference.evaluation.objective:.1%})"
    direction = "less" if saving >= 0 else "more"
    other = "today's service" if reference.name == "today" else "the best untimed service"
    proviso = " would for the same riders" if context.elastic_demand else ""
    return f", {amount} {direction} than {other}{proviso}"


def show_costs(draft: Draft, optimum: Optimum[Any], reference: Reference | None, unit: str) -> None:
    """Add the ways to operate, and a table and a chart of cost by component."""
    if "operations" in optimum.tables:
        draft.show("operations", "Ways to operate", optimum.tables["operations"], keyed=True)
    costs = optimum.costs.to_frame()
    change_column = str(optimum.costs.name).replace("cost", "change")
    series_names = ["this design"]
    if reference:
        costs[f"{reference.name}_{optimum.costs.name}"] = reference.evaluation.costs
        costs[change_column] = optimum.costs - reference.evaluation.costs
        series_names.append(reference.name.replace("_", " "))
    costs = costs[(costs.abs() > _NEGLIGIBLE_COST).any(axis=1)]
    note = "Riders' time is counted in money beside the operator's cost."
    draft.show("costs", "Cost by component", costs, note, keyed=True)

    # Riding is the largest component and hardly changes, so it would flatten the others.
    drawn = costs.drop(index="ride", columns=change_column, errors="ignore").rename(index=heading)
    if len(drawn):
        title = "Cost by component, riding aside" if "ride" in costs.index else "Cost by component"
        draft.charts.append(charts.bars(title, drawn.set_axis(series_names, axis=1), unit))
