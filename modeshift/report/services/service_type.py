"""The view of conventional or flexible buses, region by region."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import located
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.services.base import Context
from modeshift.report.services.findings import joint_cost, proof, show_costs
from modeshift.report.services.regions import RegionsView, operation_name, plan_in_words
from modeshift.report.wording import heading, hourly
from modeshift.rounding import number
from supply import Optimum, ServiceDay, ServiceType


@dataclass(frozen=True)
class Threshold:
    """A search for the value of an input at which the better type of service flips.

    Attributes:
        name: The input as the user named it, which sets the unit of `low`, `high` and the results.
        varied: The input as `ServiceType.threshold` names it.
        unit_factor: What turns a value in the unit of `name` into that of `varied`.
        low: The first value.
        high: The last value.
        region: The one region whose type flips; None for all.
        steps: The number of steps from `low` to `high`.
        place: Where the search was asked for, to put before an error.
    """

    name: str
    varied: str
    unit_factor: float
    low: float
    high: float
    region: str | None
    steps: int
    place: str

    @property
    def label(self) -> str:
        return "Demand factor" if self.name == "demand" else heading(self.name)


@dataclass(frozen=True)
class ServiceTypeView(RegionsView):
    """Shows the design of one period, and any thresholds."""

    thresholds: tuple[Threshold, ...] = ()

    def show(self, draft: Draft, problem: Any, optimum: Optimum[Any], context: Context) -> None:
        tables = optimum.evaluation.tables
        draft.facts["operation"] = operation_name(self._is_timed(optimum))
        note = "Slack is the time that whole buses have to spare at the terminal."
        draft.show("regions", "Regions", tables["regions"], note)
        design = f"{context.subject} {self.in_words(problem, optimum)}."
        draft.findings += [f"{design} It {self._cost(optimum, context)}{_saving(optimum)}.", proof(optimum, context)]
        show_costs(draft, optimum, None, hourly(context.currency))
        draft.show("cost_by_region", "Cost by region", tables["cost_by_region"], detail=True)
        for threshold in self.thresholds:
            with located(threshold.place):
                _show_threshold(draft, problem, threshold, context)

    def _is_timed(self, optimum: Optimum[Any]) -> bool:
        return optimum.design.timed

    def _cost(self, optimum: Optimum[Any], context: Context) -> str:
        return joint_cost(optimum, context)


@dataclass(frozen=True)
class ServiceDayView(ServiceTypeView):
    """Shows a design with a plan for each period."""

    def settings(self, problem: ServiceDay) -> dict[str, str]:
        return super().settings(problem.problem)

    def in_words(self, problem: Any, optimum: Optimum[Any]) -> str:
        regions = optimum.evaluation.tables["regions"]
        return "; ".join(
            f"{plan_in_words(regions.loc[[name]], plan.timed)}, in {name!r}" for name, plan in optimum.design.items()
        )

    def _is_timed(self, optimum: Optimum[Any]) -> bool:
        return all(plan.timed for plan in optimum.design.values())

    def _cost(self, optimum: Optimum[Any], context: Context) -> str:
        return f"{joint_cost(optimum, context)}, on average over the periods"


def _saving(optimum: Optimum[Any]) -> str:
    """The end of a sentence that sets the design against the other way to operate, if that was solved too."""
    operations = optimum.tables.get("operations", pd.DataFrame())
    if len(operations) < 2:
        return ""
    other = operations.sort_values("cost_per_h").iloc[-1]
    return f", {other['above_best_per_h'] / other['cost_per_h']:.1%} less than the best {other.name} service"


def _show_threshold(draft: Draft, problem: ServiceType, threshold: Threshold, context: Context) -> None:
    factor = threshold.unit_factor
    table = problem.threshold(
        threshold.varied,
        threshold.low * factor,
        threshold.high * factor,
        region=threshold.region,
        steps=threshold.steps,
    )
    table = table.set_axis((table.index / factor).rename(threshold.name))
    note = "A row that flips is the first at which the other kind is better."
    draft.show(f"threshold_{threshold.name}", f"Threshold: {threshold.label}", table, note, detail=True)
    draft.findings.append(_threshold_finding(table, threshold))

    costs = table[["conventional_cost_per_h", "flexible_cost_per_h"]].replace(np.inf, np.nan)
    series = {"saving": costs["conventional_cost_per_h"] - costs["flexible_cost_per_h"]}
    title = "What flexible service saves on conventional"
    draft.charts.append(charts.lines(title, series, threshold.label, hourly(context.currency), guide=("y", 0.0)))


def _threshold_finding(table: pd.DataFrame, threshold: Threshold) -> str:
    where = f"In region {threshold.region!r}" if threshold.region else "With one kind for all regions"
    varied = threshold.label.lower()
    flips = table[table["flips"]]
    if flips.empty:
        tried = f"from {threshold.low:g} to {threshold.high:g}"
        return f"{where}, {table['better'].iloc[0]} service is better at every {varied} tried {tried}."
    first, last = (number(value, 3) for value in flips.index[[0, -1]])
    finding = f"{where}, {flips['better'].iloc[0]} service becomes the better as the {varied} rises past {first}."
    if len(flips) > 1:
        finding += f" Whole buses make it flip {len(flips)} times, last at {last}."
    return finding
